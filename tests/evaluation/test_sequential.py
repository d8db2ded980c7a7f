"""Weights for treatment and drop-out, against plain calculations and known values."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ptlearn
from benchmarks.cohorts import Study, true_value
from benchmarks.trials import TRIALS
from ptlearn import DataError, Trajectories, evaluate
from ptlearn.evaluation.estimate import evaluate_logged_care
from ptlearn.ope.choice import value_estimator
from ptlearn.ope.cohort import Weighting


def always(action):
    return lambda states: np.eye(2)[[action] * len(states)]


def width(estimate):
    return estimate.upper - estimate.lower


def trial(subjects=400, stages=2, seed=0):
    """Each stage is randomised, more often to 1 where x is high."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(subjects, stages + 1))
    chances = np.where(x[:, :-1] > 0, 0.7, 0.4)
    actions = 1 * (rng.random(chances.shape) < chances)
    rewards = np.zeros(actions.shape)
    rewards[:, -1] = (actions + 2 * x[:, :-1]).sum(1) + rng.normal(size=subjects)
    states = np.stack([x, np.cumsum(x, 1), np.broadcast_to(np.arange(stages + 1), x.shape)], 2)
    known = np.where(actions, chances, 1 - chances)
    return Trajectories.from_arrays(states, actions, rewards, np.ones(subjects, dtype=bool), propensities=known)


def test_ipw_is_the_weighted_mean_of_those_who_followed():
    data = trial()
    weights = (data.actions / data.propensities).reshape(-1, 2).prod(1)
    totals = data.rewards[1::2]
    plain = np.average(totals, weights=weights)
    error = np.linalg.norm(weights * (totals - plain)) / weights.sum()
    found = evaluate(always(1), data, 1, method="ipw")
    assert found.value == pytest.approx(plain) != pytest.approx(totals[weights > 0].mean(), abs=0.5)
    assert width(found) == pytest.approx(2 * 1.96 * error, rel=0.05)


@pytest.mark.parametrize("known", [True, False])
def test_the_doubly_robust_form_is_narrower_and_holds_the_truth(known):
    data = trial() if known else replace(trial(), propensities=None)
    found = evaluate(always(1), data, 1)
    assert found.lower < 2 < found.upper and width(found) < 0.8 * width(evaluate(always(1), data, 1, method="ipw"))


def test_the_design_alone_picks_the_estimator():
    def estimator(data):
        return value_estimator(data).compare(always(1), None, 1, []).details["estimator"]["learned"]

    short = trial(200)
    assert estimator(short) == estimator(replace(short, rewards=short.rewards**3)) == "sequential"
    assert estimator(trial(60, stages=5)) == "markov"


def test_the_logged_cares_risk_is_kaplan_and_meiers():
    from sksurv.nonparametric import kaplan_meier_estimator

    rng = np.random.default_rng(0)
    event, loss = rng.exponential(300, 500), rng.exponential(400, 500)
    table = pd.DataFrame({"id": range(500), "day": 0, "x": rng.normal(size=500), "arm": rng.integers(0, 2, 500)})
    table = table.assign(died=event < loss, end=np.minimum(event, loss))
    data = ptlearn.read_survival(table, "id", "day", ["x"], "arm", event="died", end="end", until=365, every=60)
    times, free, (low, high) = kaplan_meier_estimator(table.died, table.end, conf_type="log-log")
    last = np.searchsorted(times, 365, side="right") - 1
    found = evaluate_logged_care(data, 1)
    assert found.value == pytest.approx(1 - free[last]) != pytest.approx(table.died[table.end <= 365].sum() / 500, 0.1)
    assert width(found) == pytest.approx(high[last] - low[last], rel=0.12)


@pytest.mark.parametrize("declared", [True, False])
def test_drop_out_of_the_ill_on_one_arm_leaves_no_bias(declared):
    """Undeclared, a record just stops before a visit, for what the state there shows."""
    study = Study(2500, months=4, scored=True, dropout=1.5)
    table = study.table(0)
    data = study.read(table)
    if not declared:
        data = replace(data, follow_up=None)
        truth = 4 * 5 + data.first_states[:, 1].mean() * (0.8 ** np.arange(4)).sum()
    else:
        truth = 4 * 5
    stayed = table[~table.groupby("id").lost.transform("any")]
    crude = 4 * stayed.score.mean()
    found = evaluate_logged_care(data, 1)
    assert found.lower < truth < found.upper and crude < found.lower


def test_rows_after_a_missed_visit_count_where_a_clock_places_them():
    table = Study(300, scored=True).table(0).assign(week=lambda rows: rows.month)
    table = table[(np.random.default_rng(0).random(len(table)) > 0.08) | (table.month == 0)]
    table = table.assign(over=table.month == 5)
    data = ptlearn.read_table(table, "id", "month", ["x", "week"], "drug", "score", "over", max_gap=1)
    by_week = pd.Series(data.rewards).groupby(data.states[:, 1]).mean().sum()
    assert evaluate_logged_care(data, 1).value == pytest.approx(by_week, abs=0.02)


def test_a_patients_stays_count_as_one_and_share_a_fold():
    single = trial(60)
    thrice = single.select(np.repeat(np.arange(60), 3))
    clustered = replace(thrice, clusters=thrice.subjects // 3)
    widths = [width(evaluate_logged_care(each, 1)) for each in (single, clustered, thrice)]
    assert widths[1] == pytest.approx(widths[0], rel=0.03) and widths[2] < 0.65 * widths[0]
    estimator = value_estimator(clustered)
    folds = pd.Series(estimator.deal(3, 0)[estimator.data.subjects])
    assert folds.groupby(estimator.data.clusters).nunique().max() == 1 and folds.nunique() == 3


def test_a_policy_that_switches_arms_where_nobody_did_is_warned_of(recwarn):
    study = Study(200, scored=True)
    data = study.read(study.table(0))
    evaluate(always(1), data, 1)
    assert not recwarn
    with pytest.warns(UserWarning, match=r"hardly ever made.*effective sample size is \d.* of 200"):
        evaluate(lambda states: np.eye(2)[1 * (states[:, 1] > 0)], data, 1)


def test_a_regime_that_no_subject_followed_is_warned_of():
    with pytest.warns(UserWarning, match=r"Hardly any subject.*effective sample size is 0\.0 of 30"):
        evaluate(always(0), trial(30, stages=10), 1)


def test_a_method_is_checked():
    with pytest.raises(DataError, match="Did you mean 'ipw'"):
        evaluate(always(1), trial(20), 1, method="iptw")


@settings(max_examples=20)
@given(st.lists(st.integers(1, 5), min_size=1, max_size=8), st.floats(0, 1))
def test_equal_weights_on_whole_stays_give_the_mean_return(lengths, gamma):
    subjects, steps = np.repeat(np.arange(len(lengths)), lengths), np.concatenate([np.arange(n) for n in lengths])
    rewards = np.random.default_rng(0).normal(size=len(steps))
    discounts = gamma * (steps < np.array(lengths)[subjects] - 1)
    weighting = Weighting(steps, 1 / np.bincount(steps)[steps], discounts, subjects)
    assert weighting.total(rewards).value == pytest.approx(rewards @ gamma**steps / len(lengths))
    assert weighting.unfollowed == 0 and weighting.effective_subjects == pytest.approx(len(lengths))


@pytest.mark.slow
def test_time_varying_confounding_is_weighted_away():
    study = Study(3000, care="starts", dropout=0.8)
    table = study.table(1)
    found = evaluate(always(0), study.read(table), method="ipw")
    never = table.groupby("id").filter(lambda rows: not rows.drug.any() and not rows.lost.any())
    assert never.groupby("id").event.any().mean() != pytest.approx(true_value(study, 0), abs=width(found) / 2)
    assert found.lower < true_value(study, 0) < found.upper


def test_a_fixed_end_of_follow_up_is_not_taken_for_a_constant_risk_of_stopping(monkeypatch):
    """The drug only causes drop-out, so few records reach the end, and too few follow a regime to be weighted."""
    rng, rows = np.random.default_rng(0), []
    for subject in range(1000):
        for visit in range(6):
            drug, event = rng.random() < 0.5, rng.random() < 0.1
            lost = drug and not event and rng.random() < 0.45
            rows.append((subject, visit, rng.normal(), int(drug), int(event), lost))
            if event or lost:
                break
    table = pd.DataFrame(rows, columns=["id", "visit", "x", "drug", "event", "lost"])
    data = ptlearn.read_table(table, "id", "visit", ["x"], "drug", "event", reward_at="end", censored="lost")
    risk = pytest.approx(1 - 0.9**6, abs=0.08)
    assert evaluate(always(0), data, 1).value == risk
    monkeypatch.setattr("ptlearn.ope.returns._COINCIDENCE", 0)
    assert evaluate(always(0), data, 1).value != risk


def test_the_level_of_a_final_outcome_does_not_widen_an_interval():
    near_0, near_30 = (
        evaluate(always(0), TRIALS[name].log(200, 2, 0), gamma=1) for name in ("two_stages", "two_stages_near_30")
    )
    assert near_30.value == pytest.approx(near_0.value + 30, abs=0.01)
    assert width(near_30) == pytest.approx(width(near_0), rel=0.02)


@pytest.mark.parametrize(("method", "followed_steps"), [("ipw", 2), ("doubly_robust", 4)])
def test_a_final_outcome_counts_once_where_nobody_followed_the_policy_to_the_end(method, followed_steps):
    def ragged_stays(level):
        rng = np.random.default_rng(0)
        lengths = rng.geometric(0.6, 600)
        states = [rng.normal(size=(n + 1, 1)) for n in lengths]
        actions = [1 * (rng.random(n) < 0.8) * (np.arange(n) < followed_steps) for n in lengths]
        rewards = [rng.random(n) + level * (np.arange(n) == n - 1) for n in lengths]
        return Trajectories.from_arrays(states, actions, rewards, np.ones(600, dtype=bool))

    near_0, near_30 = (evaluate(always(1), ragged_stays(level), 1, method=method) for level in (0, 30))
    assert near_30.value == pytest.approx(near_0.value + 30, abs=0.01)
    assert width(near_30) == pytest.approx(width(near_0), rel=0.01)
