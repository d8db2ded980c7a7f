"""Guards as parts that come off, and whose settings travel with a policy."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import ptlearn
from benchmarks.problems import problem
from benchmarks.truth import true_value
from ptlearn import PTLearning
from ptlearn.envs import Dosing, Toy
from ptlearn.nn.next_state import NextState
from ptlearn.nuisance.blended import BlendedBehaviour
from ptlearn.policy.guards.base import Guard
from tests.stored.kinds import answers

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def data():
    return Dosing().log(15, 24)


def test_the_bare_policy_is_the_head_of_q(data):
    policy = PTLearning().fit(data)
    guarded = policy.probabilities(data.states)
    expected = ptlearn.nn.sparsemax(torch.tensor(policy.q_values(data.states)), policy.lambda_).probabilities
    assert_allclose(policy.bare().probabilities(data.states), expected, atol=1e-12)
    assert np.abs(guarded - expected.numpy()).max() > 0.5
    assert_allclose(policy.probabilities(data.states), guarded)


def test_q_values_are_in_the_rewards_units():
    rng = np.random.default_rng(0)
    actions = rng.integers(2, size=(40, 10))
    log = ptlearn.Trajectories.from_arrays(rng.normal(size=(40, 11)), actions, 100.0 * actions + 7)
    assert_allclose(PTLearning(gamma=0).fit(log).q_values([[0.3]]), [[7, 107]], atol=0.01)


def test_a_new_guard_needs_one_method(data):
    class NothingAboveThree(Guard):
        kind = "own"

        def mask(self, situation):
            return (torch.arange(len(data.action_labels)) <= 3).expand(len(situation.states), -1)

    policy = PTLearning(fallback=False).fit(data)
    assert policy.probabilities(data.states)[:, 4:].any()
    policy.actor.add([NothingAboveThree(0, 0)])
    assert not policy.probabilities(data.states)[:, 4:].any()


def test_unusual_states_do_not_drive_a_policy_from_good_care():
    """The care's value is 8.25."""
    policy = PTLearning().fit(problem("expert_toy").log(25, 24, 10))
    assert true_value(policy, Toy(), 0.9, share=0.2) > 8.5
    policy.actor.guards["novelty"].least_usualness.zero_()
    assert true_value(policy, Toy(), 0.9, share=0.2) < 8


def test_the_novelty_guard_leaves_another_guards_standing_penalty_alone():
    class AgainstTheFirst(Guard):
        kind = "own"

        def standing_penalty(self, scaled_states):
            return torch.tensor([1000.0, 0]).expand(len(scaled_states), -1)

    log = problem("expert_toy").log(25, 24, 10)
    actor, states = PTLearning().fit(log).actor, torch.tensor(log.states, dtype=torch.float64)
    assert "novelty" in actor.guards
    before = actor.survey(states)[:, 0]
    actor.add([AgainstTheFirst(0, 0)])
    assert_allclose(actor.survey(states)[:, 0] - before, [[1000, 0]] * len(log))
    assert not actor(states).probabilities[:, 0].any()


def test_each_nuisance_model_is_fitted_once(monkeypatch, glucose_data):
    fits = []

    def counted(fit):
        return lambda self, *arguments: fits.append(type(self)) or fit(self, *arguments)

    for kind in (BlendedBehaviour, NextState):
        monkeypatch.setattr(kind, "fit", counted(kind.fit))
    PTLearning().fit(glucose_data)
    assert fits == [BlendedBehaviour, NextState]


RETUNED = [
    "nuisance.behaviour",
    "nuisance.blended",
    "nuisance.dose_behaviour",
    "nuisance.forest",
    "nn.next_state",
    "policy.guards.overlap",
    "policy.guards.penalties",
    "history.memory.parts",
    "data.dose_grid",
]


@pytest.mark.parametrize(
    "name", ["v1/blocks", *(f"v{k}/{name}" for k in (2, 3) for name in ("blocks", "continuous", "memory"))]
)
def test_retuning_the_defaults_leaves_a_stored_policy_alone(monkeypatch, name):
    def advice():
        policy = ptlearn.load(STORED / f"{name}.policy.safetensors")
        states = np.random.default_rng(0).uniform(
            policy.coverage.low, 2 * policy.coverage.high, (50, len(policy.state_names))
        )
        return answers(policy, dict(zip(policy.state_names, states.T, strict=True)))

    before = advice()
    for module in (import_module(f"ptlearn.{each}") for each in RETUNED):
        for constant, value in vars(module).items():
            if constant.isupper() and type(value) in (int, float) and constant not in ("REWARD", "DOSE_DECIMALS"):
                monkeypatch.setattr(module, constant, type(value)(value / 4))
    assert advice() == before
