"""A constant added to every reward changes the values by its discounted sum, and nothing else."""

from dataclasses import replace

import numpy as np
import pytest

import ptlearn
from ptlearn import CQL, IQL, BehaviourCloning, FittedQ, GreedyGQ, PTLearning, VLearning
from ptlearn.envs import Toy
from ptlearn.learners.solvers import Adam

LOG = Toy().log(subjects=25, steps=12)
REWARDS = np.round(64 * (LOG.rewards - LOG.rewards.mean())) / 64  # so that a shift is exact: trees heed the last bit
REWARDS[0] -= REWARDS.sum()
CENTRED = replace(LOG, rewards=REWARDS)
BRIEF = Adam(max_steps=2)
OTHERS = [
    PTLearning(gamma="average"),
    PTLearning(q="mlp", solver=BRIEF),
    CQL(solver=BRIEF),
    IQL(solver=BRIEF),
    FittedQ(iterations=3),
    GreedyGQ(),
    VLearning(),
]


def shifted(by):
    return replace(CENTRED, rewards=CENTRED.rewards + by)


@pytest.mark.parametrize(
    ("learner", "shift"),
    [(PTLearning(), 1e6), (PTLearning(gamma=0.99), -1e4)]
    + [pytest.param(each, 1e6, marks=pytest.mark.slow) for each in OTHERS],
)
def test_a_shift_moves_only_the_values(learner, shift, tmp_path):
    plain = learner.fit(CENTRED)
    learner.fit(shifted(shift)).save(tmp_path / "policy.safetensors")
    moved, states = ptlearn.load(tmp_path / "policy.safetensors"), LOG.states
    gain = shift if learner.gamma == "average" else shift / (1 - learner.gamma)
    assert np.abs(moved.probabilities(states) - plain.probabilities(states)).mean() < 0.01
    assert np.abs(moved.value(states) - gain - plain.value(states)).mean() < 0.1


@pytest.mark.slow
def test_logits_are_not_moved():
    plain, moved = (BehaviourCloning(solver=BRIEF).fit(shifted(by)).q_values(LOG.states) for by in (0, 1e6))
    np.testing.assert_allclose(moved, plain, atol=1e-4)


def test_callbacks_see_the_users_units_and_a_resumed_fit_is_the_same():
    learner, seen = PTLearning(fallback=False), []

    def note(progress):
        seen.append(progress.snapshot())
        assert progress.scalars["value"] == pytest.approx(1e7, abs=100)
        assert progress.policy.q_values(LOG.states).mean() == pytest.approx(1e7, abs=100)

    whole, resumed = learner.fit(shifted(1e6), [note]), learner.fit(shifted(1e6), resume=seen[1])
    np.testing.assert_allclose(resumed.q_values(LOG.states), whole.q_values(LOG.states), rtol=0, atol=1e-6)
