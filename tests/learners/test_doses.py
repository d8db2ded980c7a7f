"""Continuous doses, on problems whose best dose is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ptlearn
from ptlearn import DataError, PTLearning, Trajectories, assess, evaluate, rollout
from ptlearn.data.dose_grid import DoseGrid
from ptlearn.envs import Dosing, GymSimulator, Toy
from ptlearn.nn import QNetwork
from ptlearn.nn.head import SparsemaxHead
from ptlearn.policy.actor import Actor, Appraisal
from ptlearn.policy.amounts import Amounts
from ptlearn.policy.scored import Scored

STATES = np.linspace(-0.8, 0.8, 9)[:, None]


def best(x):
    return 5 + 2 * x


def visits(dose_of=lambda x, rng: rng.uniform(0, 10, x.shape), aim=best, seed=0, subjects=60):
    """The state is drawn afresh at each step, so the best dose is the one with the highest reward."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (subjects, 16))
    doses = dose_of(x[:, :-1], rng)
    return x[..., None], doses, -((doses - aim(x[:, :-1])) ** 2) + rng.normal(0, 0.3, doses.shape)


def log(*arguments, **options):
    return Trajectories.from_arrays(*visits(*arguments, **options), continuous=True)


@pytest.fixture(scope="module")
def data():
    return log()


@pytest.fixture(scope="module")
def policy(data):
    return PTLearning().fit(data)


def on_a_parabola(peak, lambda_, levels=201):
    amounts = np.linspace(1, 11, levels)
    q = torch.tensor(-((amounts - peak) ** 2))[None]
    appraisal, grid = (
        Appraisal(q, torch.ones_like(q, dtype=torch.bool), q, 0 * q, None),
        DoseGrid(amounts.tolist(), False),
    )
    actor = Actor(QNetwork(1, levels), SparsemaxHead(), lambda_)
    return Amounts(Scored(actor, q[:, :1], None, appraisal, lambda_), grid, grid.steps())


@given(st.floats(4, 8), st.floats(2, 200))
def test_on_a_parabola_the_density_is_epanechnikovs(peak, lambda_):
    # Probabilities (h^2 - u^2)+ / lambda on levels 0.05 apart sum to 1 where 4 h^3 / 3 = 0.05 lambda.
    half_width = (3 * 0.05 * lambda_ / 4) ** (1 / 3)
    amounts = on_a_parabola(peak, lambda_)
    assert_allclose(amounts.best(), [peak])
    assert_allclose(amounts.ends(), [[peak - half_width, peak + half_width]], atol=0.005)


def test_finds_the_best_dose_between_its_levels(policy):
    assert_allclose(policy.dose(STATES), best(STATES[:, 0]), atol=0.1)
    assert_array_equal(policy.recommend(STATES), policy.dose(STATES))
    assert policy.dose(torch.tensor(STATES, dtype=torch.float32)).dtype == torch.float32


def test_lambda_widens_the_range(data, policy):
    narrow, wide = (each.dose_range(STATES) for each in (policy, PTLearning(lambda_=20.0).fit(data)))
    nested = np.column_stack([wide[:, 0], narrow[:, 0], policy.dose(STATES), narrow[:, 1], wide[:, 1]])
    assert (np.diff(nested) > 0).all()


def test_draws_follow_the_density_that_they_report(policy):
    doses, densities = policy.sample(np.zeros((4000, 1)), seed=0, return_probability=True)
    ((low, high),) = policy.dose_range([0.0])
    assert low <= doses.min() < doses.max() <= high
    assert np.mean(1 / densities) == pytest.approx(np.ptp(doses), rel=0.1)


@pytest.mark.parametrize("lambda_", ["auto", 1e4])
def test_stays_within_the_doses_logged_in_such_states(lambda_):
    banded = log(lambda x, rng: 5 + 3 * x + rng.uniform(-1, 1, x.shape), aim=lambda x: 20)
    policy = PTLearning(lambda_=lambda_).fit(banded)
    assert np.abs(policy.dose_range(STATES) - 5 - 3 * STATES).max() < 1.35
    if lambda_ == "auto":
        assert (policy.dose(STATES) > 5.5 + 3 * STATES[:, 0]).all()


@pytest.mark.slow
def test_advises_exactly_none_and_nothing_below_the_least_dose():
    def seldom(x, rng):
        return (rng.random(x.shape) < 0.3) * rng.uniform(2, 8, x.shape)

    policy = PTLearning().fit(log(seldom, aim=lambda x: (x > 0) * best(x), subjects=150))
    assert_array_equal(policy.dose_range(STATES[:3]), 0)
    assert_allclose(policy.dose(STATES[-3:]), best(STATES[-3:, 0]), atol=0.5)
    drawn = policy.sample(np.repeat(STATES, 200, 0), seed=0, epsilon=0.02)
    assert ((drawn == 0) | (drawn > 1.9)).all()


def test_a_copy_of_confounded_care_gives_a_dose_where_the_care_mostly_did():
    x, doses, _ = visits(lambda x, rng: (rng.random(x.shape) < (x + 1) / 2) * rng.normal(5, 1, x.shape))
    wrong_way = Trajectories.from_arrays(x, doses, -doses, known_effect={"reward": "raises"}, continuous=True)
    policy = PTLearning().fit(wrong_way)
    assert "confounding" in dict(policy.warnings)
    assert_allclose(policy.dose([[-0.5], [0.5]]), [0, 5], rtol=0.15)


def test_a_mask_caps_the_dose(policy):
    assert policy.dose_range(STATES, np.array(policy.action_amounts) <= 4).max() <= 4


def errors_with_and_without_order(seed):
    x, doses, rewards = visits(subjects=10, seed=seed)
    frame = pd.DataFrame({"x": x[:, :-1].ravel(), "a": doses.ravel(), "r": rewards.ravel()})
    frame = frame.assign(id=frame.index // 15, t=frame.index % 15)
    binned = ptlearn.read_table(frame, "id", "t", ["x"], "a", "r", bins=12)
    ordered, unordered = (PTLearning().fit(each) for each in (binned, replace(binned, amounts=None)))
    amounts = np.array(binned.action_amounts)
    assert_array_equal(ordered.dose(STATES), amounts[ordered.recommend(STATES)])
    return [np.abs(amounts[each.recommend(STATES)] - best(STATES[:, 0])).mean() for each in (ordered, unordered)]


def test_bins_share_what_is_learned_and_are_advised_in_units():
    errors = np.mean([errors_with_and_without_order(seed) for seed in range(3)], 0)
    assert errors[0] < min(errors[1], 0.4)


def test_values_hold_the_truth_on_a_log_with_other_levels(policy):
    fresh = log(seed=1)
    assert fresh.dose_cuts != policy.dose_cuts
    # A constant 5 loses E (2x)^2 = 4/3 a step, and uniform doses a further 100/12.
    constant = evaluate(lambda states: np.full(len(states), 5.0), fresh, gamma=0.5)
    assert constant.lower < -2 * 4 / 3 < constant.upper
    gain = evaluate(policy, fresh, gamma=0.5, against="logged")
    assert 0 < gain.lower < 2 * (4 / 3 + 100 / 12) < gain.upper
    with pytest.raises(DataError, match="same unit"):
        evaluate(policy, log(lambda x, rng: rng.uniform(0, 1, x.shape)))


@pytest.mark.slow
def test_assess_finds_the_gain(data):
    gain = assess(PTLearning(gamma=0.5), data, folds=2).gain
    assert 0 < gain.lower < 2 * (4 / 3 + 100 / 12) < gain.upper


def test_a_rule_gives_amounts(policy, tmp_path):
    policy.simplify(log(seed=1), depth=2).save(tmp_path / "rule.safetensors")
    rule = ptlearn.load(tmp_path / "rule.safetensors")
    assert_allclose(rule.dose(STATES), best(STATES[:, 0]), atol=0.8)
    assert str(rule).endswith(f": {rule.dose([1.0])[0]:.3g}")


def test_memory_recalls_the_last_amount():
    x, doses, _ = visits()
    last = np.pad(doses, ((0, 0), (1, 0)), constant_values=5)[:, :-1]
    rewards = -((doses - 2.5 - last / 2) ** 2)
    policy = PTLearning(gamma=0, memory=True).fit(Trajectories.from_arrays(x, doses, rewards, continuous=True))
    past = policy.remember(policy.first_past(2), [[0.0]] * 2, [2.2, 7.9], [-5, -5])
    assert_allclose(policy.dose([[0.0]] * 2, past=past), [3.6, 6.45], atol=0.4)


@pytest.mark.slow
def test_rollouts_take_amounts():
    env = Dosing()
    policy = PTLearning().fit(env.log_doses(30, 20))
    drawn, exact, logged = (rollout(each, env, 50).utility for each in (policy, policy.dose, env.logging_policy))
    assert drawn == pytest.approx(exact, abs=0.03) and drawn > logged / 2
    with pytest.raises(DataError, match="no continuous dose"):
        Toy().log_doses()
    assert np.abs(GymSimulator("Pendulum-v1", continuous=True).log_doses(2, 20).amounts).max() <= 2


def test_labels_have_no_dose():
    words = Trajectories.from_arrays([[1, 2, 3]], [["drug", "rest"]], [[0, 1]])
    with pytest.raises(DataError, match="amounts or binned doses"):
        PTLearning().fit(words).dose([1.0])
