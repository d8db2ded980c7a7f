"""Endings, drop-out and gaps between visits, none of which may pass for a benefit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ptlearn
from ptlearn import DataError
from ptlearn.data.endings import with_endings_in_proportion, with_endings_paid
from tests.readers.test_studies import read, typed, visits, warned

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))]
HEADER = "id,t,x,a,r,lost"
OTHERS = "2,0,7,0,0,0|2,1,8,1,0,0|2,2,9,0,1,0|3,0,7,1,0,0|3,1,8,1,0,0|3,2,9,0,0,0|"


def kinds(data):
    return {each.kind for each in data.account.warnings} - {"irregular_visits", "much_dropped"}


def first_subject(data):
    own = data.subjects == 0
    return list(zip(data.states[own, 0], data.rewards[own], data.terminals[own], strict=True))


def stays(seed, subjects=150, steps=8, death=0.08, loss=0.0):
    """A useless drug, a, that drives subjects away."""
    rng = np.random.default_rng(seed)
    frame = visits(subjects, steps, seed)
    frame["lost"] = rng.random(len(frame)) < 2 * loss * frame.a
    frame["died"] = ~frame.lost & (rng.random(len(frame)) < death)
    over = frame.lost | frame.died
    return frame[over.groupby(frame.id).cumsum() == over].assign(pain=lambda rows: 5 + rows.x + rows.r)


LAYOUTS = {
    "on a decision": "1,0,1,0,0,0|1,1,2,1,0,1",
    "with a stand-in outcome": "1,0,1,0,0,|1,1,2,1,1,yes",
    "on all rows": "1,0,1,0,0,1|1,1,2,1,0,1",
    "on a closing row": "1,0,1,0,0,0|1,1,2,1,0,0|1,2,,,0,1",
    "between visits": "1,0,1,0,0,0|1,1,2,1,0,0|1,1.4,2,,0,1",
    "at the last visit's time": "1,0,1,0,0,0|1,1,2,1,0,0|1,1,2,,,1",
    "with no time": "1,0,1,0,0,0|1,1,2,1,0,0|1,,,,,1",
    "on a missed visit": "1,0,1,0,0,0|1,1,2,1,0,0|1,2,,1,0,1",
    "on all rows, with a closing one": "1,0,1,0,0,1|1,1,2,1,0,1|1,2,,,,1",
    "with padding": "1,0,1,0,0,0|1,1,2,1,0,1|1,2,,,,|1,3,,,,",
    "carried forward": "1,0,1,0,0,0|1,1,2,1,0,1|1,2,2,1,0,1",
}


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"terminal": "lost"}, {"reward_at": "end"}, {"reward_at": "next"}], ids=str)
def test_each_layout_of_a_loss_keeps_the_same_decisions(options):
    for name, rows in LAYOUTS.items():
        frame = typed(OTHERS + rows, HEADER)
        if options.get("reward_at") == "next":  # the outcome beside a decision is that of the one before
            frame.loc[(frame.id == "1") & (frame.t == "1"), "r"] = "0"
        data = read(frame, censored="lost", **options)
        assert first_subject(data) == [(1, 0, False)], name
        assert data.follow_up.lost_next.tolist() == [True] + [False] * (len(data) - 1), name
        assert data.account.censored == data.account.dropped["decisions whose outcome is censored"] == 1, name
        assert not kinds(data), name


def test_control_without_the_option_a_loss_is_an_ending():
    data = read(typed(OTHERS + LAYOUTS["on a decision"], HEADER), reward_at="end")
    assert first_subject(data) == [(1, 0, False), (2, 0, True)] and data.follow_up is None


@pytest.mark.parametrize("reward_at", ["row", "end"])
def test_a_subject_seen_at_the_next_visit_keeps_the_last_decision(reward_at):
    data = read(typed(OTHERS + "1,0,1,0,0,0|1,1,2,1,0,0|1,2,3,,,1", HEADER), censored="lost", reward_at=reward_at)
    assert first_subject(data) == [(1, 0, False), (2, 0, False)]
    assert data.follow_up.lost_next[:2].tolist() == [False, True]


def test_a_flag_after_a_death_changes_nothing():
    frame = typed(OTHERS + "1,0,1,0,0,0|1,1,2,1,1,0|1,2,,,,1", HEADER)
    data = read(frame, censored="lost", terminal="r")
    assert first_subject(data) == [(1, 0, False), (2, 1, True)] and not data.account.censored


@pytest.mark.parametrize("before_deciding", [False, True])
def test_weights_undo_a_loss_that_follows_the_treatment(before_deciding):
    frame = stays(0, subjects=3000, steps=3, death=0, loss=0.2)
    if before_deciding:
        lost = frame[frame.lost & (frame.t < 2)]
        frame = pd.concat([frame.assign(lost=False), lost.assign(t=lost.t + 1, a=None)])
    data = read(frame, censored="lost", terminal="done")
    weights = pd.Series(1 / data.follow_up.retention).groupby(data.subjects).prod()
    finished = np.unique(data.subjects[data.terminals])
    began_treated = data.actions[np.searchsorted(data.subjects, finished)] == 1
    assert began_treated.mean() < 0.42
    assert np.average(began_treated, weights=weights[finished]) == pytest.approx(0.5, abs=0.03)
    assert weights[finished].sum() == pytest.approx(3000, rel=0.03)


def test_flags_that_cannot_be_meant_are_pointed_out():
    frame = stays(0)
    last = frame.id != frame.id.shift(-1)
    survivors = read(frame.assign(lost=last & ~frame.died), reward="died", reward_at="end", censored="lost")
    assert "completed the study" in warned(survivors)
    early = read(frame.assign(lost=(frame.t == 1) & (frame.id < 30)), censored="lost")
    assert "had stopped before them" in warned(early)
    with pytest.raises(DataError, match="marks every decision"):
        read(frame.assign(lost=frame.t == 0), censored="lost")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"censored": True}, "names one column"),
        ({"censored": ["done", "a"]}, "names one column"),
        ({"censored": "x"}, "is no flag"),
        ({"after_terminal": "worst"}, "must be a number"),
        ({"after_terminal": np.nan}, "must be a number"),
        ({"also": ["zz"]}, "no column 'zz'"),
        ({"cluster": "a"}, "can have one cluster"),
        ({"cluster": "none"}, "has no cluster"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(DataError, match=message):
        read(visits().assign(none=None), **options)


@pytest.mark.slow
@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from(["row", "next", "end"]), st.booleans())
def test_a_further_outcome_is_placed_as_it_would_be_as_the_reward(seed, reward_at, closing_rows):
    frame = stays(seed, subjects=15, steps=4, death=0.2, loss=0.1).assign(site=lambda rows: rows.id % 3)
    if closing_rows:
        frame["a"] = frame.a.mask((frame.died | frame.lost) & (frame.t > 0))
    options = {"reward_at": reward_at, "terminal": "died", "censored": "lost", "cluster": "site"}
    data = read(frame.sample(frac=1, random_state=seed), also=["z"], minimise=True, **options)
    as_reward = read(frame, reward="z", **options)
    assert_array_equal(data.also["z"], as_reward.rewards)
    assert_array_equal(data.clusters, as_reward.clusters)

    blank = read(frame.assign(z=np.nan), also="z", **options)
    assert_array_equal(blank.rewards, -data.rewards)
    assert_array_equal(np.isnan(blank.also["z"]), blank.terminals if reward_at == "end" else True)


def test_an_ending_is_paid_once_and_its_price_is_kept():
    data = read(
        typed("1,0,1,0,3,1|2,0,1,1,4,0|2,1,1,1,5,0|2,2,1,1,6,1", "id,t,x,a,r,end"),
        terminal="end",
        after_terminal=10,
        minimise=True,
    )
    paid = with_endings_paid(with_endings_paid(data, 1), 1)
    assert paid.rewards.tolist() == [-23, -4, -5, -6] and paid.conventions.after_terminal == 10


def test_clusters_may_take_several_columns_and_one_row():
    frame = visits(subjects=4, steps=2).assign(site=list("bbbbaaaa"), patient=[1, None, 1, 1, None, 1, 2, 2])
    assert read(frame, cluster=["site", "patient"]).clusters.tolist() == [2, 2, 0, 1]


def test_stages_take_the_same_options():
    trial = typed(
        "s,1,0,0,2,1,0,5,1,2,30|s,3,1,1,,,,0,1,,40|n,4,0,0,5,0,1,0,3,4,50|n,6,1,0,7,,1,,5,,|n,8,1,0,,,0,9,6,,60",
        "site,x1,a1,c1,x2,a2,c2,y,n1,n2,cost",
    )
    roles = [["x1", "site"], ["x2"]], ["a1", "a2"], "y"
    data = ptlearn.read_stages(trial, *roles, censored=["c1", "c2"], also=["cost", ["n1", "n2"]], cluster="site")
    assert data.state_names == ptlearn.read_stages(trial, *roles).state_names
    assert data.states[:, 0].tolist() == [1, 2, 4, 6, 8] and data.rewards.tolist() == [0, 5, 0, 0, 9]
    assert data.terminals.tolist() == [False, True, False, False, True] and data.account.censored == 3
    assert data.follow_up.lost_next.tolist() == [False, False, True, True, False]
    assert {name: each.tolist() for name, each in data.also.items()} == {
        "cost": [0, 30, 0, 0, 60],
        "n1/n2": [1, 2, 3, 5, 6],
    }
    assert data.clusters.tolist() == [1, 1, 0, 0, 0]
    by_subject = ptlearn.read_stages(trial.assign(lost=[0, 1, 1, 1, 0]), *roles, censored="lost")
    assert_array_equal(by_subject.rewards, data.rewards)
    assert_allclose(by_subject.follow_up, data.follow_up)


def test_a_stage_that_stops_with_no_event_may_be_censored():
    trial = typed(
        "|".join(["1,0,0,2,1,0,0", "1,1,0,2,0,1,0", "1,1,1,,,,0", "1,0,0,,,,1"] * 4), "x1,a1,y1,x2,a2,y2,lost"
    )
    roles = [["x1"], ["x2"]], ["a1", "a2"], ["y1", "y2"]
    assert kinds(ptlearn.read_stages(trial, *roles, minimise=True)) == {"may_be_censored"}
    for censored in ("lost", False):
        data = ptlearn.read_stages(trial, *roles, minimise=True, censored=censored)
        assert not kinds(data) and data.terminals.sum() == (12 if censored else 16)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_ending_that_beats_going_on_is_pointed_out(seed):
    frame = stays(seed)
    pain = {"reward": "pain", "terminal": "died", "minimise": True}
    assert "after_terminal=0" in warned(read(frame, **pain), "ending_is_rewarded")
    for same_fault in (frame.assign(pain=1), frame.assign(pain=frame.pain.mask(frame.died, 0))):
        assert kinds(read(same_fault, **pain)) == {"ending_is_rewarded"}

    whole = stays(seed, death=0)
    missed_visits = whole[whole.done | (whole.z > 40)]
    sound = {
        "said": read(frame, **pain, after_terminal=0),
        "going on pays": read(frame, reward="pain", terminal="died"),
        "centred": read(frame, terminal="died"),
        "death is the outcome": read(frame, **pain | {"reward": "died"}),
        "charged": read(frame.assign(pain=frame.pain + 100 * frame.died), **pain),
        "at the end": read(frame, **pain, reward_at="end"),
        "all end together": read(missed_visits, **pain | {"terminal": "done"}),
    }
    assert [name for name, data in sound.items() if kinds(data)] == []


@pytest.mark.parametrize("seed", SEEDS)
def test_short_records_with_no_event_may_be_censored(seed):
    frame = stays(seed, loss=0.08).assign(alive=lambda rows: ~rows.died, over=lambda rows: rows.died | rows.lost)
    death = {"reward": "died", "reward_at": "end", "minimise": True}
    for options in (death, death | {"terminal": "died"}, {"reward": "alive", "reward_at": "end"}):
        message = warned(read(frame, **options), "may_be_censored")
        assert all(word in message for word in ("`censored`", "`read_survival`", "censored=False", "`terminal`"))

    nobody_lost = stays(seed).assign(alive=lambda rows: ~rows.died)
    sound = {
        "marked": read(frame, **death, censored="lost"),
        "denied": read(frame, **death, censored=False),
        "discharged": read(frame, **death, terminal="over"),
        "not terminal": read(frame, reward="died", terminal="died", minimise=True),
        "only deaths are early": read(nobody_lost, **death),
        "the other way up": read(nobody_lost, reward="alive", reward_at="end"),
    }
    assert [name for name, data in sound.items() if kinds(data)] == []
    assert not warned(sound["marked"])


def clinic(seed, gap, subjects=200, steps=10, protects=1.0, follows_state=0.0, moves_state=0.0):
    """Strokes come at a rate per day. `gap(x, a, step, rng)` gives the days to the next visit."""
    rng = np.random.default_rng(seed)
    day, x, alive, rows = np.zeros(subjects), rng.normal(size=subjects), np.ones(subjects, dtype=bool), []
    for step in range(steps):
        a = 1 * (rng.logistic(size=subjects) < follows_state * x)
        days = gap(x, a, step, rng)
        stroke = rng.exponential(1000, subjects) < days * protects**a
        rows.append(pd.DataFrame({"id": range(subjects), "t": day, "x": x, "a": a, "r": stroke})[alive])
        day, alive = day + days, alive & ~stroke
        x = 0.6 * x + moves_state * a + 0.8 * rng.normal(size=subjects)
    return read(pd.concat(rows), terminal="r", minimise=True)


def spread(log_length):
    return lambda x, a, step, rng: 60 * np.exp(log_length(x, a) + 0.4 * rng.normal(size=len(x)))


DRIVEN = {
    "sooner": {"gap": spread(lambda x, a: -0.2 * a)},
    "on a schedule for each arm": {"gap": lambda x, a, step, rng: np.where(a, 30, 90)},
    "in some states": {"gap": spread(lambda x, a: 0.3 * (a - 0.5) * x)},
    "through the state": {"gap": spread(lambda x, a: -0.4 * x), "moves_state": 0.6},
}
NOT_DRIVEN = {
    "at random": {"gap": spread(lambda x, a: 0)},
    "the sick come sooner, and are treated": {"gap": spread(lambda x, a: -0.7 * (x > 0.5)), "follows_state": 3},
    "a widening schedule": {"gap": lambda x, a, step, rng: 7 * (step + 1) + 0 * x, "moves_state": 1},
    "the drug works": {"gap": lambda x, a, step, rng: rng.exponential(200, len(x)), "protects": 0.3, "subjects": 900},
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", [*DRIVEN, *NOT_DRIVEN])
def test_visits_that_follow_the_treatment_are_pointed_out(name, seed):
    message = warned(clinic(seed, **(DRIVEN | NOT_DRIVEN)[name]), "treatment_changes_visits")
    assert ("`read_survival`" in message) == (name in DRIVEN)


@pytest.mark.parametrize("reward_at", ["row", "end"])
def test_no_advice_invents_an_outcome(reward_at):
    frame = visits()
    message = warned(read(frame.assign(r=frame.r.mask(frame.id % 2 == 0)), reward_at=reward_at))
    assert "`censored`" in message and "write 0" not in message.lower()


@pytest.mark.parametrize("loss_comes_first", [True, False])
def test_a_written_outcome_says_that_the_loss_followed_it(loss_comes_first):
    """The hazard is 0.2 on both arms, and the drug drives half away at each step."""
    rng = np.random.default_rng(0)
    frame = visits(3000, 3, 0)
    lost, died = rng.random(len(frame)) < 0.5 * frame.a, rng.random(len(frame)) < 0.2
    frame["lost"] = lost & (loss_comes_first | ~died)
    frame["died"] = np.where(frame.lost, np.nan if loss_comes_first else 0, died)
    over = frame.lost | died
    frame = frame[over.groupby(frame.id).cumsum() == over]
    data = read(frame, reward="died", reward_at="end", censored="lost", minimise=True)
    risk = ptlearn.evaluate(lambda states: np.eye(2)[[1] * len(states)], data, 1, method="ipw")
    assert risk.lower < 1 - 0.8**3 < risk.upper < 1 - (2 / 3) ** 3
    learned = with_endings_in_proportion(data)
    first = (learned.actions == 1) & ~learned.follows
    assert -learned.rewards[first].mean() == pytest.approx(0.2, abs=0.03)
