"""What holds for every learner and solver."""

import random
from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import ptlearn
from ptlearn import GreedyGQ, PTLearning, Trajectories, VLearning
from ptlearn.envs import Dosing
from ptlearn.learners.solvers import SGD, Adam

QUICK_ADAM = Adam(max_steps=3, updates=10, refresh=4)
QUICK_SGD = SGD(starts=3, max_updates=120)
LEARNERS = {
    "default": PTLearning(),
    "newton with sigmoid psi": PTLearning(q="bspline", psi="sigmoid"),
    "v-learning": VLearning(),
    "v-learning, estimating": VLearning(basis="polynomial", propensities="estimated"),
    "greedy-gq": GreedyGQ(),
    "adam": PTLearning(q="mlp", solver=QUICK_ADAM),
    "adam, stopping early": PTLearning(q="plain_mlp", psi="sigmoid", solver=replace(QUICK_ADAM, patience=1)),
    "iql": ptlearn.IQL(q="plain_mlp", solver=QUICK_ADAM),
    "fitted q": ptlearn.FittedQ(trees=5, iterations=3),
    "sgd": PTLearning(q="spline", psi="sigmoid", solver=QUICK_SGD),
    "replay": PTLearning(q="fourier", solver=replace(QUICK_SGD, replay=True)),
}


ON_DOSES = {f"{name}, continuous": LEARNERS[name] for name in ("default", "greedy-gq")}


@pytest.fixture(params=LEARNERS | ON_DOSES, scope="module")
def name(request):
    return request.param


@pytest.fixture(scope="module")
def learner(name):
    return replace((LEARNERS | ON_DOSES)[name], device="cpu")


@pytest.fixture(scope="module")
def data(name, toy_data):
    return Dosing().log_doses(10, 10) if name in ON_DOSES else toy_data


@pytest.fixture(scope="module")
def policy(learner, data):
    return learner.fit(data)


def test_gives_distributions_that_respect_masks(policy, data):
    probabilities = policy.probabilities(data.states)
    assert probabilities.shape == (len(data), len(data.action_labels)) and (probabilities >= 0).all()
    assert_allclose(probabilities.sum(1), 1)
    only_the_second = np.arange(len(data.action_labels)) == 1
    assert_allclose(policy.probabilities(data.states, only_the_second), [1.0 * only_the_second] * len(data))


def test_a_dose_lies_within_its_range_and_the_logs(policy, data):
    low, high = policy.dose_range(data.states).T
    logged = data.actions if data.amounts is None else data.amounts
    ordered = np.broadcast_arrays(logged.min(), low, policy.dose(data.states), high, logged.max())
    assert (np.diff(ordered, axis=0) >= 0).all()


def test_reloads_unchanged(policy, data, tmp_path):
    policy.save(tmp_path / "policy.safetensors")
    loaded = ptlearn.load(tmp_path / "policy.safetensors")
    assert_array_equal(loaded.probabilities(data.states), policy.probabilities(data.states))
    assert_array_equal(loaded.value(data.states), policy.value(data.states))
    assert_array_equal(loaded.dose_range(data.states), policy.dose_range(data.states))
    assert loaded.warnings == policy.warnings


def test_simplifies_to_a_rule_that_is_a_policy_too(policy, data, tmp_path):
    rule = policy.simplify(data, depth=2)
    assert 1 <= len(np.unique(rule.q_values(data.states), axis=0)) <= 4
    assert_allclose(rule.probabilities(data.states).max(1), 1)
    rule.save(tmp_path / "rule.safetensors")
    loaded = ptlearn.load(tmp_path / "rule.safetensors")
    assert str(loaded) == str(rule)
    assert_array_equal(loaded.recommend(data.states), rule.recommend(data.states))


def test_repeats_from_its_seed_and_leaves_global_randomness_alone(learner, policy, data):
    def global_state():
        return torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), random.getstate()

    torch.rand(3)
    before = global_state()
    assert_array_equal(learner.fit(data).value(data.states), policy.value(data.states))
    assert global_state() == before


@pytest.mark.slow
def test_makes_no_tensor_on_the_default_device(learner, policy, data):
    with torch.device("meta"):
        values = learner.fit(data).value(data.states)
    assert_array_equal(values, policy.value(data.states))


@pytest.mark.parametrize(("subjects", "steps"), [(1, 12), (3, 2)])
def test_fits_tiny_data_with_a_constant_column_and_constant_rewards(name, learner, subjects, steps):
    rng = np.random.default_rng(0)
    states = np.stack([rng.normal(size=(subjects, steps + 1)), np.full((subjects, steps + 1), 0.1)], 2)
    actions = rng.integers(0, 100 if name in ON_DOSES else 2, (subjects, steps))
    data = Trajectories.from_arrays(states, actions, np.zeros((subjects, steps)), continuous=name in ON_DOSES)
    assert_allclose(learner.fit(data).probabilities(data.states).sum(1), 1)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
def test_cuda_agrees_with_the_cpu(learner, policy, data):
    on_gpu = replace(learner, device="cuda").fit(data)
    assert on_gpu.probabilities(torch.tensor(data.states, device="cuda")).is_cuda
    assert np.isclose(on_gpu.recommend(data.states), policy.recommend(data.states), rtol=0.01).mean() > 0.9


@pytest.mark.parametrize("stop", [1, 5])
@pytest.mark.slow
def test_a_resumed_fit_equals_an_unbroken_one(learner, policy, data, stop):
    snapshots = []
    learner.fit(data, [lambda progress: snapshots.append(progress.snapshot())])
    steps = []
    snapshot = snapshots[min(stop, len(snapshots)) - 1]
    resumed = learner.fit(data, [lambda progress: steps.append(progress.step)], snapshot)
    assert steps == list(range(snapshot.step + 1, len(snapshots) + 1))
    assert_array_equal(resumed.value(data.states), policy.value(data.states))
    assert resumed.warnings == policy.warnings


def test_fits_where_gradients_are_switched_off(learner, policy, data):
    with torch.inference_mode(), torch.no_grad():
        assert_array_equal(learner.fit(data).value(data.states), policy.value(data.states))
