"""`ptlearn inspect` on one row for each subject, coded events, times in two columns and awkward names."""

import json
import shlex
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ptlearn.app import overrides
from ptlearn.app.inspect import quoting
from tests.app.test_inspect import STUDY, N, data_of, flowing, printed_command, settings_in

RNG = np.random.default_rng(0)
TRIAL = pd.DataFrame({"id": range(N), "age": RNG.integers(40, 80, N), "sex": RNG.integers(0, 2, N)})
TRIAL["arm"] = RNG.integers(0, 2, N)
DAYS, DIED = RNG.integers(20, 400, N), RNG.integers(0, 2, N)
START = pd.Timestamp("2024-01-13") + pd.to_timedelta(np.arange(N), "D")
HOURS = pd.Series(pd.Timestamp("2024-03-13 21:00") + pd.to_timedelta(STUDY["visit"], "h"))
EVENTS = pd.DataFrame({"subject_id": STUDY["id"], "charttime": HOURS})
CODES = RNG.choice(["Glucose", "Insulin", "Sodium"], N)


@pytest.fixture
def inspect(cli):
    def run(frame):
        frame.to_csv("study.csv", index=False)
        return cli("inspect", "study.csv")

    return run


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"day": 0, "died": DIED, "time": DAYS}, {"time": "day", "end": "time", "event": "died"}),
        (
            {"day": 0, "futime": DAYS, "status": DIED + 1, "time_2": np.where(np.arange(N) % 5, DAYS, 3)},
            {"end": "futime", "event": {"status": [2]}},
        ),
        ({"entry": START, "last_seen": START + pd.to_timedelta(DAYS, "D"), "died": DIED}, {"time": "entry"}),
    ],
)
def test_one_row_a_subject_with_a_time_to_an_event(inspect, columns, expected):
    shown = inspect(TRIAL.assign(**columns))
    settings = settings_in(shown)
    assert settings.items() >= ({"env": "survival", "state": ["age", "sex"], "action": "arm"} | expected).items()
    assert data_of(shown).also["event"].sum() == DIED[settings["until"] >= DAYS].sum()


def test_it_says_which_columns_such_a_trial_must_add(inspect):
    shown = flowing(inspect(TRIAL.drop(columns="id").assign(time=DAYS, status=DIED)))
    assert "env=survival" in shown and "replace ??? for: subject, time." in shown and "0 in every row" in shown


@pytest.mark.parametrize(
    "columns",
    [
        {"y": STUDY["outcome"], "time": DAYS, "status": DIED},
        {"y": STUDY["outcome"], "sample_weight": 1 + DAYS / 100},
        {"died": DIED},
    ],
)
def test_other_trials_stay_stages_without_weights_or_their_future(inspect, columns):
    settings = settings_in(inspect(TRIAL.assign(**columns)))
    assert (settings["env"], settings["state"]) == ("stages", [["age", "sex"]])


@pytest.mark.parametrize(
    "columns",
    [
        {"code": CODES, "numeric_value": STUDY["bg"]},
        {"description": CODES, "value": STUDY["bg"], "units": "mg/dL"},
        {"itemid": RNG.integers(220045, 220050, N), "value": STUDY["bg"], "warning": DIED},
        {"icd_code": CODES},
    ],
)
def test_a_table_of_coded_events_is_named_as_one(inspect, columns):
    shown = flowing(inspect(EVENTS.assign(**columns, updated_by=["Ann", "Bob"] * 36)))
    assert f"a table of events: {next(iter(columns))} says" in shown and "a row for each subject and decision" in shown
    assert "ptlearn train" not in shown and "Ann" not in shown


def test_a_study_may_have_a_code_and_a_value(inspect):
    assert settings_in(inspect(STUDY.rename(columns={"outcome": "value"}).assign(code=CODES)))["env"] == "table"


@pytest.mark.parametrize(
    "columns",
    [
        {"date": HOURS.dt.date, "hour": HOURS.dt.hour},
        {"date": HOURS.dt.date, "time": HOURS.dt.strftime("%H:%M")},
        {"day": HOURS.dt.day, "hour": HOURS.dt.hour},
    ],
)
def test_rows_that_pass_midnight_go_by_date_and_then_hour(inspect, columns):
    shown = inspect(STUDY.drop(columns="visit").assign(**columns).sample(frac=1, random_state=0))
    assert settings_in(shown)["time"] == list(columns)
    assert sorted(data_of(shown).states[:, 0]) == pytest.approx(sorted(STUDY["bg"][STUDY["visit"] < 5]))


@pytest.mark.parametrize("name", ["${x}", pytest.param("\\${x}", marks=pytest.mark.slow)])
def test_names_that_look_like_interpolations_run(inspect, cli, name):
    names = {"bg": name, "dose": f"dose {name}", "outcome": f"outcome {name}", "visit": f"visit {name}"}
    visits = [f"{name} {each}" for each in "fedcba"] * 12
    shown = inspect(STUDY.assign(visit=visits).rename(columns=names))
    words = shlex.split(printed_command(shown).replace("\\\n", ""))[1:]
    cli(*words, "assess=false", "report=false", "hydra.run.dir=run")
    env = json.loads(Path("run/run.json").read_text())["settings"]["env"]
    assert (env["state"], env["order"]) == ([name], {names["visit"]: visits[:6]})


def test_a_command_for_windows_has_no_quotes_within_quotes(monkeypatch):
    monkeypatch.setattr(quoting, "os", SimpleNamespace(name="nt"))
    settings = {"env.order": {"Dose (mg)": ["low", "high"]}, "env.path": "C:\\my data\\a.csv", "env.action": 'a"b'}
    assert quoting.command("train", settings) == (
        """ptlearn train "env.order={'Dose (mg)':[low,high]}" "env.path='C:\\my data\\a.csv'" "env.action='a\\"b'\""""
    )


@pytest.mark.parametrize("argument", ["env.path='a':b", "env.order={a:['b:c', 'd']}", "env.order={'a':[b}"])
def test_only_quoted_keys_are_rewritten(argument):
    assert overrides.for_hydra([argument]) == [argument]


@pytest.mark.parametrize("command", ["train", "evaluate", "recommend", "gather"])
def test_every_command_has_help(cli, capsys, command):
    with pytest.raises(SystemExit) as stop:
        cli(command, "--help")
    assert not stop.value.code and f"Usage: ptlearn {command}" in capsys.readouterr().out


def test_evaluate_asks_what_to_score_on(cli):
    with pytest.raises(SystemExit, match="Say what to score the policy on"):
        cli("evaluate", "policy=policy.safetensors")
