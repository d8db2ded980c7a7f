from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ptlearn
from ptlearn import DataError, GreedyGQ, PTLearning, Trajectories, assess, evaluate, rollout
from ptlearn.checks.registry import data_warnings
from ptlearn.envs import Dosing, MobileHealth, Toy
from ptlearn.learners.solvers import Newton


def always(*probabilities):
    return lambda states: np.tile(probabilities, (len(states), 1))


@pytest.mark.parametrize(("terminal", "expected"), [(False, 10), (True, 10 * (1 - 0.9**8))])
def test_the_end_of_follow_up_is_not_terminal(terminal, expected):
    states = np.tile(np.arange(9.0) % (9 if terminal else 4), (20, 1))
    data = Trajectories.from_arrays(states, np.zeros((20, 8), int), np.ones((20, 8)), [terminal] * 20)
    assert evaluate(always(1.0), data).value == pytest.approx(expected, abs=0.02)


@pytest.mark.slow
def test_a_ragged_log_of_a_small_chain_against_the_exact_value():
    rng = np.random.default_rng(0)
    moves, rewards, policy = rng.dirichlet(np.ones(3), (3, 2)), rng.normal(size=(3, 2)), np.array([0.1, 0.9])
    exact = np.linalg.solve(np.eye(3) - 0.8 * np.einsum("a,san->sn", policy, moves), rewards @ policy)[0]

    def trajectory(length):
        states, actions = [0], (rng.random(length) < 0.3) * 1
        for action in actions:
            states.append(rng.choice(3, p=moves[states[-1], action]))
        return states, actions, rewards[states[:-1], actions]

    logs = (zip(*map(trajectory, rng.integers(2, 30, 100)), strict=True) for _ in range(20))
    value, lower, upper = np.array([evaluate(always(*policy), Trajectories.from_arrays(*log), 0.8) for log in logs]).T
    assert np.mean((lower < exact) & (exact < upper)) >= 0.85 and np.max(upper - lower) < 0.6
    assert value.mean() == pytest.approx(exact, abs=0.05)


@pytest.mark.slow
def test_intervals_cover_the_truth():
    env, policy = Toy(), always(0.2, 0.8)
    truth = rollout(policy, env, 20000).value
    estimates = np.array([evaluate(policy, env.log(40, 24, seed)) for seed in range(30)])
    assert np.mean((estimates[:, 1] < truth) & (truth < estimates[:, 2])) >= 0.85
    assert np.median(estimates[:, 2] - estimates[:, 1]) < 5


def test_columns_and_labels_are_matched_by_name(glucose_policy, glucose_data):
    data = glucose_data
    turned = replace(data, states=data.states[:, ::-1], next_states=data.next_states[:, ::-1])
    turned = replace(
        turned, state_names=data.state_names[::-1], actions=11 - data.actions, action_labels=data.action_labels[::-1]
    )
    assert evaluate(glucose_policy, turned) == pytest.approx(evaluate(glucose_policy, data), rel=1e-4)
    with pytest.raises(DataError, match="state 'BG' is not in the data"):
        evaluate(glucose_policy, replace(data, state_names=["a", "AD", "BP"]))
    with pytest.raises(DataError, match="sum to 1"):
        evaluate(always(*[0.5] * 12), data)


@pytest.mark.slow
def test_a_real_gain_is_found_and_none_where_actions_do_nothing():
    data = MobileHealth().log(60, 40, seed=1)
    found = assess(PTLearning(), data)
    assert found.gain.lower > 0 and "beats the logged care, by" in found.verdict
    assert found.logged.lower < rollout(MobileHealth().logging_policy, MobileHealth(), 5000).value < found.logged.upper
    shuffled = assess(PTLearning(), replace(data, actions=np.random.default_rng(0).permutation(data.actions)))
    assert shuffled.gain.lower < 0 < shuffled.gain.upper and "cannot tell" in shuffled.verdict


@pytest.mark.parametrize("subjects", [1, 2, 8])
def test_too_few_subjects_cannot_tell(subjects):
    result = assess(GreedyGQ(), Toy().log(subjects, 100))
    assert result.gain.lower <= 0 and "cannot tell" in result.verdict and "too few subjects" in result.verdict


def test_poor_overlap_and_no_convergence_are_flagged(toy_data):
    assert "poor_overlap" in dict(GreedyGQ().fit(Dosing().log(30, 20)).warnings)
    assert PTLearning().fit(toy_data).warnings == []
    assert "not_converged" in dict(PTLearning(solver=Newton(max_steps=2)).fit(toy_data).warnings)


@pytest.mark.parametrize("confounded", [False, True])
def test_a_declared_sign_exposes_confounding(confounded, tmp_path):
    rng = np.random.default_rng(0)
    meal = rng.random(600) < 0.4
    dose = np.where(rng.random(600) < 0.8 * confounded, meal, rng.random(600) < 0.4) * 1
    after = 100 + 40 * meal - 10 * dose + rng.normal(0, 5, 600)
    frame = pd.DataFrame({"id": np.arange(600) // 20, "t": range(600), "bg": np.roll(after, 1), "a": dose, "r": -after})
    for effect in ({"bg": "lowers"}, {"r": "raises"}):
        data = ptlearn.read_table(frame, "id", "t", ["bg"], "a", "r", known_effect=effect)
        PTLearning().fit(data).save(tmp_path / "p")
        assert ("confounding" in dict(ptlearn.load(tmp_path / "p").warnings)) == confounded
    result = assess(PTLearning(), data)
    assert (result.gain.lower > 0) != confounded and ("confounding" in result.verdict) == confounded


@pytest.mark.slow
@pytest.mark.parametrize("person", [2301, 2306, 2307, 2309])
def test_real_glucose_logs_are_confounded(real_data, person):
    paths = [real_data / f"t1d_uom/UoM{kind}{person}.csv" for kind in ("Glucose", "Bolus", "Nutrition", "sleep")]
    for doses in (2, 14):
        assert "confounding" in dict(data_warnings(ptlearn.read_cgm(*paths, doses=doses)))


def test_a_handful_of_transitions_bounds_nothing():
    data = Toy().log(3, 1)
    result = assess(PTLearning(), data)
    for estimate in (result.learned, result.logged, result.gain, evaluate(PTLearning().fit(data), data)):
        assert estimate[1:] == (-np.inf, np.inf)


def test_a_learner_is_no_policy_nor_the_reverse(glucose_policy, glucose_data):
    with pytest.raises(DataError, match="needs a learner"):
        assess(glucose_policy, glucose_data)
    with pytest.raises(DataError, match="A policy is needed"):
        evaluate(PTLearning(), glucose_data)


def test_a_first_visit_is_not_taken_for_one_whose_past_was_average(monkeypatch):
    """The reward is a hidden drug level, which starts at 0, far below where the logged doses keep it."""
    rng = np.random.default_rng(0)
    actions, levels = rng.integers(0, 2, (100, 40)), np.zeros((100, 41))
    for step in range(40):
        levels[:, step + 1] = 0.6 * levels[:, step] + 0.4 * (1 + 4 * actions[:, step])
    rewards = levels[:, :-1] + rng.normal(size=actions.shape)
    data = Trajectories.from_arrays(rng.normal(size=(100, 41)), actions, rewards)
    truth = pytest.approx(3 * (1 / 0.1 - 1 / (1 - 0.9 * 0.6)), abs=1.5)
    assert evaluate(always(0.5, 0.5), data).value == truth
    monkeypatch.setattr("ptlearn.ope.model_based.on_record", lambda log: (log.states[:, :0],) * 2)
    assert evaluate(always(0.5, 0.5), data).value != truth
