"""Methods that are one loss, and fitted Q-iteration, each against an answer that is known."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import logsumexp

import ptlearn
from ptlearn import CQL, IQL, BehaviourCloning, DataError, FittedQ, GradientLearner, Trajectories
from ptlearn.learners.solvers import Adam

REWARDS, SHARES = np.array([1.0, 0.5, 0.0]), np.array([0.1, 0.3, 0.6])
SMALL = {"q": "plain_mlp", "solver": Adam(max_steps=10, weight_decay=0, refresh=10)}


def one_state():
    actions = np.random.default_rng(0).permutation(np.repeat([0, 1, 2], (200 * SHARES).astype(int))).reshape(20, 10)
    return Trajectories.from_arrays(np.zeros((20, 11)), actions, REWARDS[actions])


class DQN(GradientLearner):
    def loss(self, batch, q, target):
        goal = batch.rewards + batch.discounts * target(batch.next_states).amax(1)
        errors = q(batch.states).gather(1, batch.actions[:, None])[:, 0] - goal
        return {"loss": errors.square().mean(), "largest": errors.abs().max()}


@pytest.mark.parametrize("learner", [DQN(gamma=0.5, **SMALL), FittedQ(gamma=0.5, trees=3, iterations=12)])
def test_q_learning_finds_the_optimal_values_and_loads_with_no_code(learner, tmp_path):
    learner.fit(one_state()).save(tmp_path / "p")
    assert_allclose(ptlearn.load(tmp_path / "p").q_values([[0.0]])[0], REWARDS + 1, atol=0.02)


def test_a_target_does_not_count_on_an_action_that_will_be_barred():
    data = one_state()
    data = replace(data, available=np.ones((200, 3), bool), next_available=np.tile([False, True, True], (200, 1)))
    assert_allclose(DQN(gamma=0.5, **SMALL).fit(data).q_values([[0.0]])[0], REWARDS + 0.5, atol=0.02)


def test_cql_reaches_the_minimum_of_its_objective():
    def objective(q):
        return SHARES @ (q - REWARDS) ** 2 / 2 + 0.2 * (logsumexp(q) - SHARES @ q)

    expected = minimize(objective, REWARDS).x
    assert_allclose(CQL(gamma=0, alpha=0.2, **SMALL).fit(one_state()).q_values([[0.0]])[0], expected, atol=0.02)
    assert np.abs(expected - REWARDS).max() > 0.2


@pytest.mark.parametrize("expectile", [0.5, 0.9])
def test_iql_backs_up_an_expectile(expectile):
    def objective(value):
        return SHARES @ (np.abs(expectile - (value > REWARDS)) * (REWARDS - value) ** 2)

    policy = IQL(gamma=0.5, expectile=expectile, **SMALL).fit(one_state())
    assert_allclose(policy.q_values([[0.0]])[0], REWARDS + minimize(objective, 0.0).x, atol=0.04)


@pytest.mark.slow
def test_iql_weighs_advantages_against_how_usual_an_action_is():
    choices = [IQL(gamma=0, beta=beta, **SMALL).fit(one_state()).recommend([[0.0]])[0] for beta in (0.1, 3)]
    assert choices == [2, 0]


def test_cloning_gives_the_logged_shares():
    assert_allclose(BehaviourCloning(**SMALL).fit(one_state()).probabilities([[0.0]])[0], SHARES, atol=0.02)


def test_an_action_that_was_never_logged_is_not_advised():
    data = replace(one_state(), action_labels=[0, 1, 2, 3], rewards=one_state().rewards - 100)
    assert not DQN(solver=Adam(max_steps=1, updates=1)).fit(data).probabilities([[0.0]])[:, 3].any()


def test_further_entries_are_logged_and_a_wrong_loss_is_named():
    logged = []
    DQN(solver=Adam(max_steps=1, updates=2)).fit(one_state(), [lambda progress: logged.extend(progress.scalars)])
    assert {"loss", "largest", "gradient_norm", "learning_rate", "u_statistic"} <= set(logged)
    for loss, message in [
        (lambda batch, q, target: q(batch.states), "one number"),
        (lambda batch, q, target: target(batch.states).sum(), "does not depend"),
    ]:
        learner = DQN()
        learner.loss = loss
        with pytest.raises(DataError, match=message):
            learner.fit(one_state())
