"""`ptlearn inspect` on drop-out and on times to an event."""

import numpy as np
import pandas as pd
import pytest

from tests.app.test_inspect import data_of, flowing, settings_in

SUBJECTS = 40


def cohort():
    """Irregular visits. `code` is 2 for a death, 1 for a transplant and 0 for neither, by the day `ended`."""
    rng = np.random.default_rng(0)
    rows = []
    for subject in range(SUBJECTS):
        ended, age = min(int(rng.exponential(600)) + 5, 730), rng.integers(40, 80)
        code = 0 if ended == 730 else rng.choice(3, p=[0.2, 0.2, 0.6])
        days = np.append(0, rng.integers(15, 120, 50).cumsum())
        rows += [(subject, day, age, rng.normal(), rng.integers(2), ended, code) for day in days[days < ended]]
    return pd.DataFrame(rows, columns=["id", "day", "age", "x", "drug", "ended", "code"])


COHORT = cohort()
VISITS, ENDED, CODE = COHORT[["id", "day", "age", "x", "drug"]], COHORT["ended"], COHORT["code"]
LAST = ~COHORT["id"].duplicated(keep="last")
DIED = 1 * (CODE == 2)
NUMBERED = VISITS.assign(day=VISITS.groupby("id").cumcount()).rename(columns={"day": "visit"})
ENTERED = pd.Timestamp("2020-01-13") + pd.to_timedelta(11 * COHORT["id"], "D")
DATED = VISITS.assign(day=ENTERED + pd.to_timedelta(VISITS["day"], "D")).rename(columns={"day": "date"})


@pytest.fixture
def inspect(cli):
    def run(frame):
        frame.to_csv("study.csv", index=False)
        return cli("inspect", "study.csv")

    return run


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (
            VISITS.assign(futime=ENDED, status=CODE),
            {"end": "futime", "event": {"status": [2]}, "competing": {"status": [1]}},
        ),
        slow(VISITS.assign(last_day=ENDED, died=DIED), {"end": "last_day", "event": "died"}),
        slow(VISITS.assign(time=ENDED.where(LAST), dead=DIED.where(LAST)), {"end": "time", "event": "dead"}),
        slow(VISITS.assign(os_days=ENDED, censored=1 - DIED), {"end": "os_days", "event": {"censored": [0]}}),
        slow(VISITS.assign(futime=ENDED, status=1 + DIED), {"event": {"status": [2]}, "competing": None}),
        slow(
            VISITS.assign(futime=ENDED, status=CODE.map({0: "alive", 1: "transplant", 2: "dead"})),
            {"event": {"status": ["dead"]}, "competing": {"status": ["transplant"]}},
        ),
        slow(
            VISITS.assign(tstop=VISITS["day"].shift(-1).mask(LAST, ENDED), event=DIED * LAST),
            {"time": "day", "end": "tstop", "event": "event"},
        ),
        slow(
            DATED.assign(closed=ENTERED + pd.to_timedelta(ENDED, "D"), died=DIED),
            {"time": "date", "end": "closed", "event": "died"},
        ),
        slow(DATED.assign(futime=ENDED, died=DIED), {"time": "date", "end": "futime"}),
        slow(
            NUMBERED.assign(day=VISITS["day"], futime=ENDED, died=DIED), {"time": "day", "state": ["visit", "age", "x"]}
        ),
    ],
)
def test_a_subjects_end_and_status_make_a_survival_table(inspect, frame, expected):
    shown = inspect(frame)
    settings, expected = settings_in(shown), {"env": "survival", "state": ["age", "x"], "action": "drug"} | expected
    assert {key: settings.get(key) for key in expected} == expected
    assert "says when or how follow-up ended" in flowing(shown)
    assert (settings["until"], settings["every"]) == (730, 30)
    assert data_of(shown).also["event"].sum() == DIED[LAST].sum()


def test_irregular_visits_that_end_in_an_event(inspect):
    shown = inspect(VISITS.assign(stroke=DIED * LAST))
    assert settings_in(shown).items() >= {"env": "survival", "event": "stroke", "end": "day"}.items()
    assert data_of(shown).state_names == ["age", "x", "day"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "frame",
    [
        NUMBERED.assign(sample_weight=1 + COHORT["id"] % 7 / 3, died=DIED * LAST),
        NUMBERED.assign(futime=ENDED, died=DIED),  # the visits are not on the end's scale
        VISITS.assign(remission=DIED * LAST),
        VISITS.assign(pain_after=VISITS["x"][::-1].to_numpy(), died=DIED * LAST),
        VISITS.assign(futime=ENDED, status=CODE, reward=VISITS["x"][::-1].to_numpy()),
    ],
)
def test_other_tables_stay_tables_without_their_future(inspect, frame):
    settings = settings_in(inspect(frame))
    assert (settings["env"], settings["state"]) == ("table", ["age", "x"])


LOST = 1 * (CODE == 1)
OUTCOMES = NUMBERED.assign(outcome=DIED * LAST)


@pytest.mark.parametrize(
    ("name", "values"),
    [("censored", LOST * LAST), slow("LTFU", LOST), slow("C", LOST * LAST), slow("lost_to_followup", LOST * LAST)],
)
def test_a_loss_is_proposed_as_censored(inspect, name, values):
    shown = inspect(OUTCOMES.assign(**{name: values}))
    assert settings_in(shown).items() >= {"censored": name, "reward": "outcome", "state": ["age", "x"]}.items()
    assert data_of(shown).account.censored == LOST[LAST].sum()


@pytest.mark.parametrize("name", ["censored", slow("uncensored"), slow("C")])
def test_a_column_of_those_who_stayed_is_not_taken_for_a_loss(inspect, name):
    shown = inspect(OUTCOMES.assign(**{name: 1 - LOST * LAST}))
    assert "censored" not in settings_in(shown) and settings_in(shown)["state"] == ["age", "x"]
    assert "recode this so that 1 means lost" in flowing(shown)


@pytest.mark.slow
def test_censoring_in_a_table_of_stages(inspect):
    rng = np.random.default_rng(0)
    names = ["L_1", "A_1", "C_1", "L_2", "A_2", "C_2", "Y"]
    whole = pd.DataFrame({name: rng.random(120) for name in names})
    whole[["A_1", "A_2"]] = 1 * (whole[["A_1", "A_2"]] < 0.5)
    whole[["C_1", "C_2"]] = 1 * (whole[["C_1", "C_2"]] < 0.15)
    frame = whole.astype(float)
    frame.loc[whole["C_1"] == 1, "L_2":] = frame.loc[whole["C_2"] == 1, "Y"] = np.nan
    shown = inspect(frame)
    assert settings_in(shown)["censored"] == ["C_1", "C_2"]
    assert data_of(shown).account.censored == frame["Y"].isna().sum()
    turned = inspect(frame.assign(C_1=1 - frame["C_1"], C_2=1 - frame["C_2"]))
    assert "censored" not in settings_in(turned) and "recode this" in flowing(turned)
    assert "C_1" in settings_in(inspect(whole))["state"][1]  # nobody stops, so it is a covariate
