"""Wide logs fit in bounded memory, and a model that cannot is refused before it is built."""

from functools import partial

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from torch.utils._python_dispatch import TorchDispatchMode

from ptlearn import DataError, GreedyGQ, PTLearning, Trajectories, VLearning
from ptlearn.data import limits
from ptlearn.data.added import with_columns
from ptlearn.learners.solvers import SGD, newton
from ptlearn.nn import MLPQ
from ptlearn.nn.next_state import NextState


class Largest(TorchDispatchMode):
    """Notes the most entries that any one tensor has had."""

    entries = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        if isinstance(result, torch.Tensor):
            self.entries = max(self.entries, result.numel())
        return result


def noise(rows, columns, actions):
    rng = np.random.default_rng(0)
    taken = (np.arange(rows) % actions).reshape(10, -1)
    return Trajectories.from_arrays(rng.normal(size=(10, rows // 10 + 1, columns)), taken, rng.normal(size=taken.shape))


def test_the_next_state_model_holds_nothing_larger_than_itself():
    states, next_states = torch.from_numpy(np.random.default_rng(0).normal(size=(2, 60, 30)))
    with Largest() as largest:
        model = NextState(30, 20).fit(states, torch.arange(60) % 20, next_states)
    assert largest.entries == model.linear.numel()


def test_columns_that_the_models_add_do_not_count_against_the_limit():
    widest = noise(10, limits.MAX_STATE_COLUMNS, 2)
    assert with_columns(widest, np.ones((10, 2)), np.ones((10, 2))).states.shape == (10, limits.MAX_STATE_COLUMNS + 2)


def test_smaller_chunks_give_the_same_fit(monkeypatch, toy_data):
    whole = PTLearning().fit(toy_data)
    monkeypatch.setattr(newton, "_CHUNK_ENTRIES", 1000)
    assert_allclose(PTLearning().fit(toy_data).value(toy_data.states), whole.value(toy_data.states), atol=1e-6)


@pytest.mark.parametrize(
    ("learner", "shape", "message"),
    [
        (PTLearning(q="polynomial"), (100, 50, 25), "33,150 weights to solve for"),
        (PTLearning(q="spline"), (100, 50, 25), "11,275 weights to solve for"),
        (PTLearning(q="polynomial", solver="adam"), (100, 200, 2), "20,301 features"),
        (PTLearning(q="polynomial", solver="sgd"), (100, 200, 2), "20,301 features"),
        (PTLearning(q="linear", solver=SGD(starts=10**8)), (100, 2, 2), "Lower `starts`"),
        (PTLearning(q=partial(MLPQ, width=35_000)), (100, 2, 2), "35,000 units of width"),
        (PTLearning(q=partial(MLPQ, depth=10**7)), (100, 2, 2), "10,000,000 layers"),
        (PTLearning(q=partial(MLPQ, width=5000, depth=50)), (100, 2, 2), "Lower its width or depth"),
        (GreedyGQ(basis="polynomial"), (100, 50, 25), "33,150 weights to solve for"),
        (GreedyGQ(), (30_000, 12, 100), "30,000 transitions x 6,100 features"),
        (VLearning(basis="polynomial"), (20_000, 90, 2), "limit is 75,000,000"),
        (VLearning(basis="polynomial"), (100, 200, 2), "20,301 weights to solve for"),
    ],
)
def test_too_large_a_model_is_refused_before_it_is_built(learner, shape, message):
    data = noise(*shape)
    with Largest() as largest, pytest.raises(DataError, match=message):
        learner.fit(data)
    assert largest.entries < 10**7


def test_whitening_is_refused_for_too_many_transitions(monkeypatch, toy_data):
    monkeypatch.setattr(limits, "MAX_ENTRIES", 10_000)
    with pytest.raises(DataError, match="600 transitions x 19 features"):
        PTLearning(q="spline", solver=SGD(starts=1, whiten=0.1)).fit(toy_data)
