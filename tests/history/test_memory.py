"""The parts of a memory, and the search for them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.problems import problem
from ptlearn import Trajectories, read_table
from ptlearn.history.memory.candidates import Candidates
from ptlearn.history.memory.parts import REWARD, Log, Response, Trace
from ptlearn.history.memory.recall import Memory
from ptlearn.history.memory.search import choose_memory


def ragged(seed):
    """Subjects of any length, with holes and terminal states."""
    rng = np.random.default_rng(seed)
    lengths = rng.integers(1, 12, 5)
    data = Trajectories.from_arrays(
        [rng.normal(size=(n + 1, 2)) for n in lengths],
        [rng.integers(3, size=n) for n in lengths],
        [rng.normal(size=n) for n in lengths],
        terminals=rng.random(5) < 0.3,
        action_labels=[0, 1, 2],
    )
    return replace(data, after_hole=rng.random(len(data)) < 0.15)


def every_part(data):
    return Memory([each.part for each in Candidates(data, Log.of(data)).all([REWARD, 0], [REWARD, 1])])


def test_a_trace_by_hand():
    data = Trajectories.from_arrays([[0, 1, 2, 3, 4]], [[4, 0, 8, 0]], [[0, 0, 0, 0]])
    doses = np.array([[0.0], [4.0], [8.0]])
    now, after = Trace(["dose"], np.zeros(1), delay=0, decay=0.5, weights=doses).over(Log.of(data))
    assert now[:, 0].tolist() == [0, 2, 1, 4.5] and after[:, 0].tolist() == [2, 1, 4.5, 2.25]
    now, _ = Trace(["state"], np.array([9.0]), delay=1, decay=0.0, column=0).over(Log.of(data))
    assert now[:, 0].tolist() == [9, 9, 0, 1]


def test_a_response_by_hand():
    """Expecting 1, rewards of 4 and 2 under the first action give (3 + 1) / (2 + 2)."""
    data = Trajectories.from_arrays([[0, 0, 0, 0]], [[0, 1, 0]], [[4, -2, 2]])
    part = Response(
        ["a", "b"], REWARD, np.eye(2), np.zeros(1), np.ones(1), np.array([0, 0, 1.0, 1.0]), 5.0, 2.0, 3.0, 3.0
    )
    assert part.over(Log.of(data))[1].tolist() == [[1, 0], [1, -1], [1, -1]]


@settings(max_examples=15)
@given(st.integers(0, 1000))
def test_step_by_step_gives_what_the_whole_log_does(seed):
    data = ragged(seed)
    memory = Memory.from_description(every_part(data).describe())
    now, after = memory.over(Log.of(data))
    for row in range(len(data)):
        here = [row]
        if not row or data.subjects[row] != data.subjects[row - 1]:
            past = np.zeros((1, memory.n_slots))
        elif not data.follows[row]:
            past = memory.step(past, data.next_states[[row - 1]], np.array([-1]), np.array([np.nan]))
        assert_allclose(memory.read(past, data.states[here])[0], now[row], atol=1e-12)
        past = memory.step(past, data.states[here], data.actions[here], data.rewards[here])
        if not data.terminals[row]:
            assert_allclose(memory.read(past, data.next_states[here])[0], after[row], atol=1e-12)


@given(st.integers(0, 1000))
def test_nothing_comes_from_the_future_or_from_another_subject(seed):
    data = ragged(seed)
    memory, log = every_part(data), Log.of(data)
    row = seed % len(data)
    earlier = (log.subjects == log.subjects[row]) & (np.arange(len(data)) < row)
    changed = log._replace(
        states=np.where(earlier[:, None], log.states, 1e6),
        next_states=np.where(earlier[:, None], log.next_states, -1e6),
        rewards=np.where(earlier, log.rewards, 1e6),
        actions=np.where(earlier, log.actions, (log.actions + 1) % 3),
    )
    assert_array_equal(memory.over(changed)[0][row], memory.over(log)[0][row])


def test_a_hole_is_known_even_where_the_state_does_not_show_it():
    frame = pd.DataFrame({"id": 1, "t": [*range(12), 13, 14, 15], "x": 1, "a": [0, 1, 1] * 5, "r": range(15)})
    data = read_table(frame, "id", "t", ["x"], "a", "r")
    assert np.flatnonzero(~data.follows).tolist() == [0, 11]
    assert np.flatnonzero(~data.select([0, 0]).follows).tolist() == [0, 11, 13, 24]
    last_reward = Trace(["r"], np.array([-1.0]), 0, 0.0, column=REWARD).over(Log.of(data))[0]
    assert last_reward[10:, 0].tolist() == [9, -1, 12]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("hidden_insulin", "treatment averaged over about the last 4 steps"),
        ("hidden_late_drug", "treatment 2 steps earlier"),
        ("hidden_responders", "how this subject's reward has responded to treatment C"),
    ],
)
def test_what_is_hidden_is_found(name, expected):
    assert expected in choose_memory(problem(name).log(100, 30)).names


@pytest.mark.parametrize("name", ["toy", "glucose12", "dosing", "thresholds", "coded_stages", "cartpole"])
def test_a_complete_state_needs_no_memory(name):
    assert choose_memory(problem(name).log(40, 40)).names == []


def test_the_past_of_a_column_that_never_matters_earns_no_place():
    rng = np.random.default_rng(0)
    wave = np.sin(0.5 * np.arange(31) + rng.uniform(0, 6, (60, 1)))  # its last two values give its next
    other = rng.normal(size=(60, 31))
    states, actions = np.stack([other, wave], 2), rng.integers(2, size=(60, 30))
    assert not len(choose_memory(Trajectories.from_arrays(states, actions, other[:, :-1] + actions)))
    assert len(choose_memory(Trajectories.from_arrays(states, actions, wave[:, 1:] + actions)))


@pytest.mark.parametrize("spoil", ["states", "rewards", "both", "terminals"])
def test_a_log_with_nothing_to_predict_gives_an_empty_memory(spoil):
    rng = np.random.default_rng(0)
    states = np.ones((20, 6, 2)) if spoil in ("states", "both") else rng.normal(size=(20, 6, 2))
    rewards = np.ones((20, 5)) if spoil in ("rewards", "both") else rng.normal(size=(20, 5))
    data = Trajectories.from_arrays(states, np.zeros((20, 5), dtype=int), rewards, [spoil == "terminals"] * 20)
    assert not len(choose_memory(data))
