"""`Trajectories.from_minari`, on data sets that Minari itself writes and reads back."""

from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete, Text, Tuple, flatten
from gymnasium.wrappers import TransformObservation

from ptlearn import DataError, PTLearning, Trajectories, rollout
from ptlearn.data import limits
from ptlearn.envs import GymSimulator

minari = pytest.importorskip("minari")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:minari")  # of a missing author, and the like

THREE = Discrete(3)


@pytest.fixture(autouse=True)
def scratch_datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


def collected(env, episodes, **options):
    """Random play, and each episode's observations as the environment gave them."""
    pytest.importorskip("jax", reason="Minari's DataCollector needs minari[create]")
    collector, seen = minari.DataCollector(env, **options), []
    collector.action_space.seed(0)
    for seed in range(episodes):
        seen.append([collector.reset(seed=seed)[0]])
        over = False
        while not over:
            observation, _, terminated, truncated, _ = collector.step(collector.action_space.sample())
            seen[-1].append(observation)
            over = terminated or truncated
    collector.create_dataset("played-v0")
    return minari.load_dataset("played-v0"), seen


def written(*changes, observation_space=THREE, action_space=THREE):
    """An episode of two steps for each of the changes."""
    usual = {"observations": [0, 1, 2], "actions": [0, 1], "rewards": [1.0, 2.0]}
    usual |= {"terminations": [False, True], "truncations": [False, False]}
    buffers = [minari.data_collector.EpisodeBuffer(**usual | change) for change in changes]
    return minari.create_dataset_from_buffers(
        "written-v0", buffers, observation_space=observation_space, action_space=action_space
    )


def nested_lake():
    """Its keys are out of order, and Minari will sort them."""
    more = Tuple([MultiDiscrete([3, 3], start=[1, 1]), MultiBinary(1), Box(0, 9, (2,))])
    space = Dict([("square", Discrete(9, start=-2)), ("more", more)])

    def observe(x):
        parts = np.array(divmod(x, 3)) + 1, np.array([x % 2], np.int8), np.array([x, 1], np.float32)
        return {"square": x - 2, "more": parts}

    lake = gymnasium.make("FrozenLake-v1", desc=["SFF", "FHF", "FFG"], is_slippery=False)
    return TransformObservation(lake, observe, space)


@pytest.mark.parametrize("data_format", ["hdf5", "arrow"])
@pytest.mark.parametrize(
    "make", [partial(gymnasium.make, "CartPole-v1"), partial(gymnasium.make, "Blackjack-v1"), nested_lake]
)
def test_states_are_those_of_the_simulator(make, data_format):
    dataset, seen = collected(make(), 4, data_format=data_format)
    data, simulator = Trajectories.from_minari(dataset), GymSimulator(make)
    assert sorted(data.state_names) == sorted(simulator.state_names) and data.action_labels == simulator.action_labels
    assert data.categories == simulator.log(2, 2).categories
    order, space = [data.state_names.index(name) for name in simulator.state_names], make().observation_space
    np.testing.assert_array_equal(data.states[:, order], [flatten(space, x) for path in seen for x in path[:-1]])
    np.testing.assert_array_equal(data.next_states[:, order], [flatten(space, x) for path in seen for x in path[1:]])
    assert np.bincount(data.subjects).tolist() == [len(path) - 1 for path in seen]
    assert data.actions.tolist() == [action for episode in dataset for action in episode.actions]


@pytest.mark.slow
def test_a_fitted_policy_rolls_out_in_the_same_environment():
    data = Trajectories.from_minari(collected(nested_lake(), 100)[0])
    score = rollout(PTLearning().fit(data), GymSimulator(nested_lake), 20)
    assert score.episode_return > 0.9 > 3 * data.rewards.sum() / data.n_subjects


@pytest.mark.slow
def test_one_amount_is_a_dose_that_rolls_out():
    dataset, _ = collected(gymnasium.make("Pendulum-v1", max_episode_steps=20), 10)
    data = Trajectories.from_minari(dataset)
    assert data.amounts.tolist() == [action[0] for episode in dataset for action in episode.actions]
    assert data.conventions.continuous and not data.terminals.any()
    assert np.isfinite(rollout(PTLearning().fit(data), GymSimulator("Pendulum-v1", continuous=True), 2, 5).utility)


def test_only_terminations_are_terminal_and_each_assumption_is_counted():
    going, cut = {"terminations": [False, False]}, {"truncations": [False, True]}
    early = {"truncations": [True, False], "infos": {"lives": [3, 2, 1]}}
    data = Trajectories.from_minari(written({}, going | cut, going | cut, cut, going, early))
    assert data.terminals[1::2].tolist() == [True, False, False, True, False, True] and not data.terminals[::2].any()
    assert data.account.rows_read == len(data) == 12
    assert data.account.dropped == {"episodes' infos['lives'], which are no part of the observation": 1}
    endings = ["state counts: 2.", "are terminal: 1.", "as truncated: 1.", "are ignored: 1."]
    assert all(line.endswith(end) for line, end in zip(data.account.assumed, endings, strict=True))


def test_labels_are_all_of_the_spaces():
    data = Trajectories.from_minari(written({"actions": [1, -1]}, action_space=Discrete(4, start=-1)))
    assert data.action_labels == [-1, 0, 1, 2] and data.actions.tolist() == [2, 0] and not data.account.notes()


def test_doses_beyond_the_bounds_are_kept_and_counted():
    data = Trajectories.from_minari(written({"actions": np.array([[0.5], [3.0]])}, action_space=Box(0, 1)))
    assert data.amounts.tolist() == [0.5, 3] and "0 to 1, are taken as logged: 1." in str(data.account)


def test_lossy_images_are_counted():
    pytest.importorskip("PIL")
    images = {"observations": np.zeros((3, 32, 32), np.uint8)}
    data = Trajectories.from_minari(written(images, observation_space=Box(0, 255, (32, 32), np.uint8)))
    assert "JPEG are taken as exact: 3." in str(data.account)


def test_the_keywords_of_from_arrays_on_a_filtered_data_set():
    dataset = written({}, {"rewards": [5.0, 6.0]}).filter_episodes(lambda episode: episode.id == 1)
    data = Trajectories.from_minari(
        dataset,
        state_names=["a", "b", "c"],
        propensities=[[0.5, 0.25]],
        known_effect={"a": "lowers"},
        minimise=True,
        available=[[[1, 1, 0]] * 3],
    )
    assert data.rewards.tolist() == [-5, -6] and data.propensities.tolist() == [0.5, 0.25]
    assert (data.state_names, data.categories, data.known_effect) == (["a", "b", "c"], {}, {"a": "lowers"})
    assert not data.available[:, 2].any()


@pytest.mark.parametrize(
    ("change", "spaces", "message"),
    [
        ({"actions": np.zeros((2, 2))}, {"action_space": Box(0, 1, (2,))}, "2 amounts at once"),
        ({"actions": np.zeros((2, 2), int)}, {"action_space": MultiDiscrete([2, 2])}, "is a MultiDiscrete"),
        ({}, {"action_space": Discrete(101)}, "101 actions"),
        ({"observations": ["a", "b", "c"]}, {"observation_space": Text(1)}, "a Text space"),
        ({"observations": [0, 1]}, {}, "Episode 0: Its 2 steps need 3 observations, not 2"),
        ({"observations": [0, 1, -1]}, {}, "Episode 0: The value -1 of observation is outside"),
        ({"actions": [0, 7]}, {}, "action 7 is not among"),
        ({"actions": [0, 1, 1]}, {}, "actions need one value for each of 2 steps"),
        ({"rewards": [0, np.nan]}, {}, "reward is NaN"),
    ],
)
def test_data_sets_that_are_refused(change, spaces, message):
    with pytest.raises(DataError, match=message):
        Trajectories.from_minari(written(change, **spaces))


def test_so_are_an_id_no_episode_and_too_many_numbers(monkeypatch):
    with pytest.raises(DataError, match=r"minari\.load_dataset"):
        Trajectories.from_minari("written-v0")
    dataset = written({})
    with pytest.raises(DataError, match="no episode"):
        Trajectories.from_minari(dataset.filter_episodes(lambda episode: False))
    monkeypatch.setattr(limits, "MAX_ENTRIES", 5)
    with pytest.raises(DataError, match="2 steps x 3 state columns"):
        Trajectories.from_minari(dataset)


def test_minari_is_not_imported_with_the_package(python):
    result = python("-c", "import sys; from ptlearn import Trajectories; print('minari' in sys.modules)")
    assert result.stdout.strip() == "False", result.stderr
