from itertools import cycle

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import TransformObservation, TransformReward

from ptlearn import DataError, PTLearning, load, rollout
from ptlearn.envs import SIMULATORS, GymSimulator


@pytest.mark.filterwarnings("ignore:.*infinity")
@pytest.mark.parametrize("simulator", SIMULATORS.values())
def test_simulators_are_registered_and_pass_the_checker(simulator):
    env = gymnasium.make(f"ptlearn/{simulator.__name__}-v0")
    check_env(env.unwrapped)
    assert env.spec.max_episode_steps == simulator.horizon


def test_truncation_ends_a_trajectory_but_is_not_terminal():
    data = GymSimulator(lambda: gymnasium.make("CartPole-v1", max_episode_steps=15)).log(40, 100)
    lengths, ended = np.bincount(data.subjects), np.bincount(data.subjects, data.terminals)
    assert lengths.max() == 15 and ended[lengths < 15].all() and 0 < ended.sum() < 30


def test_cartpole_is_learned_from_random_play():
    env = GymSimulator("CartPole-v1")
    data = env.log(100, 200)
    logged_return = data.rewards.sum() / data.n_subjects
    assert rollout(PTLearning().fit(data), env, 20).episode_return > 2.5 * logged_return


@pytest.mark.parametrize(("name", "message"), [("Pendulum-v1", "discrete actions"), ("CartPol-v1", "CartPole")])
def test_unfit_environments(name, message):
    with pytest.raises(DataError, match=message):
        GymSimulator(name)


@pytest.mark.parametrize("wrap", [lambda env: env, gymnasium.wrappers.FlattenObservation])
def test_one_environment_for_all_subjects_is_refused(wrap):
    env = gymnasium.make("CartPole-v1")
    with pytest.raises(DataError, match="same environment twice"):
        GymSimulator(lambda: wrap(env))


def test_so_is_a_pool_that_runs_out():
    pool = cycle([gymnasium.make("CartPole-v1") for _ in range(3)])
    with pytest.raises(DataError, match="same environment twice"):
        GymSimulator(lambda: next(pool)).log(4, 2)


def test_a_reward_may_come_in_an_array_of_one():
    def paying(shape):
        return GymSimulator(lambda: TransformReward(gymnasium.make("CartPole-v1"), lambda paid: np.full(shape, paid)))

    assert paying((1,)).log(2, 3).rewards.tolist() == [1.0] * 6
    with pytest.raises(DataError, match="reward must be one value at each step, not 2"):
        paying((2,)).log(2, 3)


@pytest.mark.parametrize("simulator", SIMULATORS.values())
def test_a_spec_makes_the_same_environment_from_json(simulator):
    env = gymnasium.make(f"ptlearn/{simulator.__name__}-v0")
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.reset(seed=1)[0].tolist() == env.reset(seed=1)[0].tolist()


def test_a_discrete_observation_is_a_category_that_a_stored_policy_reads(tmp_path):
    env = GymSimulator(lambda: gymnasium.make("FrozenLake-v1", desc=["SFF", "FHF", "FFG"], is_slippery=False))
    data = env.log(100, 30)
    assert data.categories == {"s1": list("012345678")} and data.first_states[:, 0].all()
    PTLearning().fit(data).save(tmp_path / "policy")
    policy = load(tmp_path / "policy")
    assert rollout(policy, env, 20).episode_return > 0.9 > 3 * data.rewards.sum() / data.n_subjects
    np.testing.assert_allclose(policy(pd.DataFrame({"s1": [5, 7]})), policy(np.eye(9)[[5, 7]]))


def test_the_start_of_a_discrete_observation_moves_only_the_names():
    def shifted():
        return TransformObservation(gymnasium.make("FrozenLake-v1"), lambda x: x - 3, spaces.Discrete(16, start=-3))

    data = GymSimulator(shifted).log(5, 10)
    assert data.state_names[:2] == ["s1=-3", "s1=-2"]
    assert data.states.tolist() == GymSimulator("FrozenLake-v1").log(5, 10).states.tolist()


def test_blackjack_and_taxi_are_logged():
    taxi = next(name for name in gymnasium.registry if name.startswith("Taxi-"))
    for name, levels in (("Blackjack-v1", [32, 11, 2]), (taxi, [500])):
        data = GymSimulator(name).log(3, 4)
        assert list(map(len, data.categories.values())) == levels and (data.next_states.sum(1) == len(levels)).all()


def test_an_observation_that_cannot_be_flattened_is_refused():
    with pytest.raises(DataError, match="a Text space"):
        GymSimulator(lambda: TransformObservation(gymnasium.make("FrozenLake-v1"), str, spaces.Text(2)))
