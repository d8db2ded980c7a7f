"""Learning and judging by replay, on a made-up person whose glucose under any doses is known exactly."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ptlearn import CrossValidation, DataError, PTLearning, assess, evaluate, load, read_cgm, write_report
from ptlearn.glucose.calculator import DoseRule
from ptlearn.glucose.days import mean_over_days
from ptlearn.glucose.evaluator import value_by_replay
from ptlearn.glucose.insulin import Insulin, activity, glycaemic_reward
from ptlearn.glucose.replay import Replay
from ptlearn.history.memory.recall import Memory
from ptlearn.policy.adviser import score
from tests.stored.kinds import glucose_log

SENSITIVITY, GRAMS_A_UNIT, DAYS = 30, 10, 12
LOWERING = Insulin(SENSITIVITY, 6, 60, np.zeros(0)).lowering()
HOURS = pd.date_range("2024-01-01", periods=24 * DAYS, freq="h")
MEALS = np.isin(HOURS.hour, [7, 13, 19]) * np.random.default_rng(0).uniform(20, 80, len(HOURS)).round()
TOO_LITTLE = MEALS / GRAMS_A_UNIT * np.random.default_rng(1).choice([0, 0.8, 0.9, 1], len(HOURS))


def true_glucose(doses):
    return 110 + np.convolve(MEALS / GRAMS_A_UNIT - doses, LOWERING)[: len(HOURS)]


def read(doses_given=TOO_LITTLE, missing=(), meals=True, **options):
    def table(name, values):
        return pd.DataFrame({"time": HOURS, name: values})[values > 0]

    glucose = table("glucose", true_glucose(doses_given)).drop(list(missing))
    carbs = table("carbs", MEALS) if meals else None
    return read_cgm(glucose, table("bolus", doses_given), carbs, sensitivity=SENSITIVITY, **options)


def hours_of(data):
    return data.insulin.times - (HOURS[0] - pd.Timestamp(0)) // pd.Timedelta(hours=1)


@cache
def fitted(doses=None, paper_state=False):
    data = read(doses=doses, extras=[] if paper_state else None)
    return data, PTLearning().fit(data)


def test_the_curve_is_loops():
    minutes = np.arange(400) + 0.5
    assert activity(minutes, 360).sum() == pytest.approx(1, abs=1e-4)
    assert minutes[activity(minutes, 360).argmax()] == pytest.approx(10 + 75, abs=1)
    # Loop gives the insulin on board in closed form.
    t, tau = 120, 75 * (1 - 75 / 360) / (1 - 150 / 360)
    a = 2 * tau / 360
    used = (1 - a) * ((t**2 / (tau * 360 * (1 - a)) - t / tau - 1) * np.exp(-t / tau) + 1)
    assert activity(minutes[:130], 360).sum() == pytest.approx(used / (1 - a + (1 + a) * np.exp(-360 / tau)), abs=1e-4)


@given(st.sampled_from([5, 15, 30, 60]), st.floats(3, 10))
def test_a_unit_lowers_glucose_by_the_sensitivity_at_most(interval, duration):
    lowering = Insulin(40, duration, interval, np.zeros(0)).lowering()
    assert 37 < lowering.max() <= 40
    assert lowering.min() >= 0 and lowering[-1] < 5


@settings(max_examples=5)
@given(st.sets(st.integers(5, 280), max_size=6), st.integers(0, 280))
@pytest.mark.slow
def test_a_replay_gives_the_glucose_and_states_of_a_life_under_those_doses(missing, changed):
    data = read(missing=missing)
    replay, hours = Replay(data), hours_of(data)
    extra = 1.0 * (hours == changed)  # in a hole, no other dose can be given
    course = replay.run(lambda step, _: (data.amounts + extra)[replay.rows[step]], np.ones(1))
    lived = read(TOO_LITTLE + extra.any() * (np.arange(len(HOURS)) == changed), missing)
    assert_allclose(replay.in_log_order(course.glucose)[:, 0], lived.next_states[:, 0], atol=1e-4)
    # A stretch's first trend reaches one step further back than its lead-in.
    assert_allclose(replay.in_log_order(course.states)[:, 0], lived.states, atol=LOWERING[-1] + 1e-4)


def test_selected_days_keep_their_place_in_time():
    data = read()
    assert_array_equal(data.select([5, 2]).insulin.times[:24], data.insulin.times[data.subjects == 5])

    def never(states):
        return np.eye(len(data.action_labels))[np.zeros(len(states), int)]

    whole = value_by_replay(never, data, 0.9)
    assert_allclose(value_by_replay(never, data.select(np.arange(DAYS)[::-1]), 0.9), whole[::-1])
    rewards = glycaemic_reward(true_glucose(0 * TOO_LITTLE))[hours_of(data)]
    assert_allclose(whole, pd.Series(rewards).groupby(data.subjects).mean() / 0.1, rtol=1e-6)
    # Alone, a day starts from its logged glucose, and not from what the day before would have left.
    assert value_by_replay(never, data.select(5), 0.9) > whole[5]


@pytest.mark.slow
def test_the_policy_doses_for_meals_and_beats_the_log():
    data, policy = fitted()
    state = {"glucose": 110, "carbs": 0, "trend": 0, "recent_insulin": 0}
    doses = policy.dose(pd.DataFrame(state | {"coming_meal": [0, 30, 80]}))
    assert_allclose(doses, [0, 3, policy.action_amounts[-1]], atol=1)
    assert (value_by_replay(policy, data, 0.9) - value_by_replay(None, data, 0.9)).mean() > 20
    assert not {"worse_in_replay", "not_markov"} & dict(policy.warnings).keys()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"doses": 14}, {"doses": 2, "paper_state": True}])
def test_no_dose_at_low_glucose_or_beyond_the_log(options):
    data, policy = fitted(**options)
    states = np.random.default_rng(0).uniform(-1, 3, (2000, data.states.shape[1])) * data.states.max(0)
    advised = policy.probabilities(states).any(0)
    assert (data.actions >= np.flatnonzero(advised).max()).sum() > 5
    states[:, 0] = np.linspace(20, 80, len(states))
    assert (policy.probabilities(states)[:, 0] == 1).all()


def test_the_policy_stays_next_to_its_calculator():
    data, policy = fitted()
    amounts = np.array(policy.action_amounts)
    weights = np.array(list(policy.details["replay"]["calculator"].values()))
    rule = DoseRule(np.arange(len(amounts)), amounts, 0, Memory(), weights)
    apart = np.abs(policy.recommend(data.states) - rule.nearest(rule.wanted(data.states)))
    assert apart.max() <= 1 and apart.mean() < 0.1


@pytest.mark.slow
def test_a_policy_that_cannot_match_the_person_says_so():
    data = read(MEALS / GRAMS_A_UNIT, doses=2, extras=[])
    message = dict(PTLearning().fit(data).warnings)["worse_in_replay"]
    assert "coming_meal" in message and "2 levels" in message


@pytest.mark.slow
def test_memory_stands_in_for_recent_insulin_and_is_saved(tmp_path):
    data = read(meals=False, extras=[])
    policy = PTLearning(memory=True).fit(data)
    assert "the last dose" in policy.details["memory"]
    policy.save(tmp_path / "policy.safetensors")
    values = value_by_replay(load(tmp_path / "policy.safetensors"), data, 0.9)
    assert_allclose(values, value_by_replay(policy, data, 0.9))
    states, fresh = np.arange(100.0, 400, 10)[:, None], policy.first_past(30)
    dosed = policy.remember(fresh, states, data.action_labels[-1:] * 30, np.zeros(30))
    held_back = policy.dose(states, past=fresh) - policy.dose(states, past=dosed)
    assert held_back.min() >= 0 and held_back.max() > 0


@pytest.mark.slow
def test_resuming_and_the_order_of_days_change_nothing():
    data, policy = fitted()
    snapshots = []
    PTLearning().fit(data, [lambda progress: snapshots.append(progress.snapshot())])
    resumed = PTLearning().fit(data.select(np.arange(DAYS)[::-1]), resume=snapshots[-2])
    assert_allclose(resumed.probabilities(data.states), policy.probabilities(data.states), atol=1e-9)


@pytest.mark.slow
def test_the_verdict_rests_on_the_sensitivity():
    doses = 0.7 * TOO_LITTLE
    data = replace(read(doses), known_effect={})
    result = assess(PTLearning(q="linear"), data, folds=2)
    figures = result.details["replay"]
    assert result.gain.lower > 0 and "rests on a sensitivity of 30 mg/dL" in result.verdict
    assert figures["survives"] and "survives an error of a third" in result.verdict
    assert figures["logged"]["above_180"] == pytest.approx((true_glucose(doses)[hours_of(data)] > 180).mean())
    assert figures["logged"]["units_a_day"] == pytest.approx(24 * doses[hours_of(data)].mean())
    assert figures["policy"]["in_range"] > figures["logged"]["in_range"]
    assert figures["gain_at_two_thirds"]["value"] != figures["gain_at_four_thirds"]["value"]


def test_the_interval_covers_when_one_day_is_like_the_next():
    data, rng = read(), np.random.default_rng(0)
    estimates = [mean_over_days(np.convolve(rng.normal(size=DAYS + 1), [1, 1], "valid"), data) for _ in range(500)]
    assert np.mean([each.lower < 0 < each.upper for each in estimates]) > 0.88


def test_a_log_without_a_sensitivity_cannot_be_replayed():
    with pytest.raises(DataError, match="sensitivity"):
        value_by_replay(lambda states: states, replace(read(), insulin=None), 0.9)


@pytest.mark.slow
def test_evaluate_assess_and_the_report_go_by_replay(tmp_path):
    data, policy = fitted()
    difference = value_by_replay(policy, data, 0.9) - value_by_replay(None, data, 0.9)
    assert evaluate(policy, data, against="logged") == mean_over_days(difference, data)
    assert not score(policy, data.states).gave_way().any()
    assessment = assess(PTLearning(), data, folds=2)
    write_report(tmp_path / "report.html", policy, data, assessment=assessment)
    page = (tmp_path / "report.html").read_text()
    glucose = true_glucose(TOO_LITTLE)[hours_of(data)]
    assert f"{((glucose >= 70) & (glucose <= 180)).mean():.1%}" in page
    assert "rests on a sensitivity of 30" in page and "Learned policy, replayed" in page and " U (over" in page


@pytest.mark.slow
def test_cross_validation_scores_a_replayed_log_by_replay():
    data = glucose_log()
    policy = PTLearning(q="linear").fit(data)
    scores = CrossValidation([1.0], folds=2).scores(lambda lambda_, part: policy, data, 1.0, 0)
    halves = [value_by_replay(policy, data.select(days), 0.9).mean() for days in ([0, 1], [2, 3])]
    assert scores[1.0] == pytest.approx(np.mean(halves))
