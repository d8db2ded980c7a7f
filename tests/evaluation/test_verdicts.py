"""Bounds, differences, the past, known probabilities and harmful departures."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ptlearn import Assessment, DataError, Estimate, Trajectories, evaluate, rollout
from ptlearn.envs import Simulator, Toy
from ptlearn.evaluation.assess import as_assessment
from ptlearn.evaluation.assessment import from_dict
from ptlearn.evaluation.estimate import evaluate_logged_care
from ptlearn.ope.doubly_robust import DoublyRobust
from ptlearn.ope.model_based import Evaluator, is_randomised


def always(*probabilities):
    return lambda states: np.tile(probabilities, (len(states), 1))


def holds(estimate, truth):
    return estimate.lower <= truth <= estimate.upper


def judged(policy, data, gamma=0.9):
    return as_assessment(
        DoublyRobust(data).held_out([policy] * 2, np.arange(data.n_subjects) % 2, gamma, []), gamma, data.minimise
    )


class Stay(Simulator):
    """Treatment moves a level towards discharge, worth 1, and away from death, worth -1."""

    state_names, action_labels, horizon = ["level"], [0, 1], 30

    def reset(self, n, rng):
        return np.zeros((n, 1))

    def step(self, states, actions, rng):
        after = states[:, 0] + np.where(rng.random(len(states)) < 0.3 + 0.3 * actions, 1, -1)
        ends = np.abs(after) == 3
        return after[:, None], np.sign(after) * ends, ends


def test_stays_that_end_against_the_exact_value():
    moves = 0.6 * np.eye(5, k=1) + 0.4 * np.eye(5, k=-1)
    exact = np.linalg.solve(np.eye(5) - 0.99 * moves, [-0.4, 0, 0, 0, 0.6])[2]
    estimate = evaluate(always(0, 1), Stay().log(300, 30), 0.99)
    assert holds(estimate, exact) and estimate.upper - estimate.lower < 0.5


def test_the_care_over_complete_stays_is_the_mean_return():
    data = Stay().log(60, 500)
    returns = 0.99 ** (np.bincount(data.subjects) - 1) * data.rewards[data.terminals]
    estimate = evaluate_logged_care(data, 0.99)
    assert estimate.value == pytest.approx(returns.mean())
    assert 1.9 < (estimate.upper - estimate.value) / (returns.std() / np.sqrt(60)) < 3


def test_what_follows_the_records_is_unknown_where_the_state_tells_the_time():
    data = Stay().log(150, 5)
    ages = np.arange(len(data)) - np.searchsorted(data.subjects, data.subjects)
    columns = {
        "states": np.column_stack([data.states, ages]),
        "next_states": np.column_stack([data.next_states, ages + 1]),
    }
    timed = replace(data, state_names=["level", "day"], **columns)
    unfinished = 0.99**5 * (1 - data.terminals.sum() / 150)
    assert Evaluator(data, 0.99).unknown_end == 0
    assert Evaluator(timed, 0.99).unknown_end == pytest.approx(0.2 * 2 * unfinished)
    estimate = evaluate(always(0, 1), timed, 0.99)
    assert estimate.upper - estimate.value > 0.3 * unfinished < estimate.value - estimate.lower


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(5, 14), st.integers(1, 12), st.sampled_from([-1, 0]))
def test_intervals_stay_within_what_the_rewards_allow(seed, subjects, steps, least):
    data = Stay().log(subjects, steps, seed)
    data = replace(data, rewards=data.rewards.clip(least, 1))
    result = judged(always(0, 1), data, 0.99)
    for estimate in (result.learned, result.logged, evaluate(always(1, 0), data, 0.99)):
        assert least <= estimate.lower <= estimate.value <= estimate.upper <= 1
    assert least - 1 <= result.gain.lower <= result.gain.value <= result.gain.upper <= 1 - least


def test_a_difference_is_paired():
    env, data = Toy(), Toy().log(40, 24)
    first, second = always(0.2, 0.8), always(0.3, 0.7)
    difference, alone = evaluate(first, data, against=second), evaluate(first, data)
    assert holds(difference, rollout(first, env, 4000, 60).value - rollout(second, env, 4000, 60).value)
    assert difference.upper - difference.lower < (alone.upper - alone.lower) / 2
    assert evaluate(first, data, against=first) == pytest.approx((0, 0, 0), abs=1e-9)
    costs = evaluate(first, replace(data, minimise=True), against=second)
    assert costs == (-difference.value, -difference.upper, -difference.lower)
    for wrong in ("usual", 3):
        with pytest.raises(DataError, match="a function of states"):
            evaluate(first, data, against=wrong)


def test_nothing_is_known_of_an_action_that_was_never_logged():
    data = Toy().log(15, 10)
    data = replace(data, action_labels=[0, 1, 2], states=data.states.astype("float32"))
    estimate = evaluate(always(0, 0, 1), data)
    assert estimate.upper - estimate.lower > 9 * np.ptp(data.rewards)


def noise_log(rewards, actions, rng, **options):
    return Trajectories.from_arrays(rng.normal(size=(len(actions), actions.shape[1] + 1)), actions, rewards, **options)


@pytest.mark.parametrize("late_cost", [2.0, 0.25])
def test_a_cost_that_the_state_does_not_show_is_counted(late_cost):
    """A dose pays 1 at once and costs on each of the next steps. The small cost hides in the noise of a single step."""
    rng = np.random.default_rng(0)
    actions = rng.integers(0, 2, (150, 30))
    lags = np.arange(30) - np.arange(30)[:, None]
    burden = actions @ np.where(lags > 0, 0.7 ** (lags - 1.0), 0)
    data = noise_log(actions - late_cost * burden + rng.normal(0, 1.5, actions.shape), actions, rng)
    truth = 0.5 * (1 - late_cost * 0.9 / (1 - 0.9 * 0.7)) / (1 - 0.9)
    gain = evaluate(always(0, 1), data, against="logged")
    assert holds(gain, truth) and gain.upper < 5  # which the state alone would promise


def test_no_gain_is_claimed_where_the_past_cannot_make_up_for_the_state(monkeypatch):
    rng = np.random.default_rng(0)
    actions = rng.integers(0, 2, (60, 20))
    data = noise_log(2 * actions + rng.normal(0, 1, (60, 1)) + rng.normal(0, 0.3, actions.shape), actions, rng)
    found = judged(always(0, 1), data)
    assert found.gain.lower > 0 and holds(found.gain, 10) and found.details["recalled"]

    # The same log, for an evaluator that knows of the lack and is given nothing to fill it with.
    monkeypatch.setattr("ptlearn.history.memory.recall.Memory.over", lambda _, log: (log.states, log.next_states))
    withheld = judged(always(0, 1), data)
    assert withheld.gain.lower <= 0 and "because the state lacks something" in withheld.verdict
    assert "hidden_state" in dict(withheld.warnings) and not withheld.to_dict()["claims_gain"]


def test_known_probabilities_undo_a_hidden_cause():
    rng = np.random.default_rng(0)
    frail = rng.random((100, 20)) < 0.5
    chances = np.where(frail, 0.25, 0.75)
    actions = 1 * (rng.random(frail.shape) < chances)
    known = np.where(actions, chances, 1 - chances)
    data = noise_log(rng.normal(0, 1, frail.shape) - 2 * frail, actions, rng, propensities=known)
    assert not is_randomised(data) and is_randomised(Toy().log(5, 5))
    assert holds(evaluate(always(0, 1), data, against="logged"), 0)
    assert evaluate(always(0, 1), replace(data, propensities=None), against="logged").lower > 2


@pytest.mark.parametrize("harm", [0.0, 1.0])
def test_harmful_departures_are_flagged(harm):
    rng = np.random.default_rng(0)
    states = rng.normal(size=(60, 16))
    strays = rng.random((60, 15)) < 0.08
    actions = 1 * ((states[:, :-1] > 0) ^ strays)
    data = Trajectories.from_arrays(states, actions, rng.normal(0, 1, actions.shape) - harm * strays)
    result = judged(lambda states: np.eye(2)[1 * (states[:, 0] <= 0)], data)
    assert ("departures_did_worse" in dict(result.warnings)) == bool(harm)


def test_a_fold_is_not_credited_with_the_luck_of_the_others():
    """Each policy repeats whatever went well in its training rows, though actions do nothing."""
    rng = np.random.default_rng(0)
    cells, actions = rng.integers(0, 12, (200, 6, 2)), rng.integers(0, 2, (200, 5))
    estimator = DoublyRobust(Trajectories.from_arrays(cells, actions, rng.normal(size=actions.shape)))
    data = estimator.data
    fold = np.arange(200) % 2

    def lucky(rows):
        luck = np.bincount((data.states[rows] @ [12, 1]).astype(int), (data.rewards * (data.actions - 0.5))[rows], 144)
        return lambda states: np.eye(2)[1 * (luck[(states @ [12, 1]).astype(int)] > 0)]

    policies = [lucky(fold[data.subjects] != k) for k in (0, 1)]
    assert holds(estimator.held_out(policies, fold, 0.5, []).gain, 0)
    assert min(estimator.valuation(each, 0.5).value for each in policies) > 0.2  # on all rows, luck passes for value


def test_caveats_and_details_survive_saving():
    result = Assessment(*[Estimate(2, 1, 3)] * 3, [], caveats=["Mind this."], details={"figure": 1.5})
    assert result.verdict.endswith("). Mind this.") and result.to_dict()["figure"] == 1.5
    assert from_dict(result.to_dict(), [], minimise=False) == result


@pytest.mark.parametrize(
    ("bounds", "shown"), [((0.03, 1.5), "0.03 to 1.50"), ((-15, -0.2), "-15.0 to -0.2"), ((-0.03, 1.5), "0.0 to 1.5")]
)
def test_a_bound_that_excludes_zero_is_never_shown_as_zero(bounds, shown):
    assert f"interval {shown})" in str(Estimate(sum(bounds) / 2, *bounds))
