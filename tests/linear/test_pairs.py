"""Pairs against the dense matrix that it stands for."""

import numpy as np
import torch
from hypothesis import example, given
from hypothesis import strategies as st
from torch.testing import assert_close

from ptlearn.nn.linear import Design, LinearModel
from ptlearn.regression.pairs import Pairs


class Plain(LinearModel):
    """Its features are the state's columns: the shared ones, each action's varying ones, then the own ones."""

    def __init__(self, n_actions, shared, varying, own):
        self.sizes = shared, n_actions * varying, own
        super().__init__(sum(self.sizes), n_actions)
        self.reset_weight(torch.zeros(shared + varying + n_actions * own, dtype=torch.float64))

    def design(self, states):
        shared, varying, own = states.split(self.sizes, 1)
        return Design(shared, varying.unflatten(1, (self.n_actions, self.sizes[1] // self.n_actions)), own)

    def own_size(self):
        return self.sizes[2]

    def dense(self, states):
        """(states, actions, weights)."""
        shared, varying, own = self.design(states)
        slots = torch.eye(self.n_actions, dtype=states.dtype)
        return torch.stack(
            [torch.cat([shared, varying[:, a], slots[[a]].kron(own.clone())], 1) for a in range(len(slots))], 1
        )


@given(
    n_actions=st.integers(1, 4),
    widths=st.tuples(st.integers(1, 3), st.integers(0, 3), st.integers(0, 3)),
    rows=st.integers(1, 9),
    share=st.sampled_from([0.0, 0.3, 0.7, 1.0]),
    seed=st.integers(0, 99),
)
@example(n_actions=1, widths=(1, 2, 3), rows=6, share=0.7, seed=0)
@example(n_actions=3, widths=(2, 2, 0), rows=6, share=0.7, seed=0)
@example(n_actions=3, widths=(0, 0, 2), rows=6, share=0.7, seed=0)
def test_every_product_equals_the_dense_one(n_actions, widths, rows, share, seed):
    rng = np.random.default_rng(seed)

    def normal(*shape):
        return torch.tensor(rng.normal(size=shape))

    q = Plain(n_actions, *widths)
    states, chosen = normal(rows, q.state_dim), torch.tensor(rng.random((rows, n_actions)) < share)
    pairs, x = Pairs(q, states, chosen), q.dense(states) * chosen[..., None]
    width = x.shape[2]
    weight, root, by_state, groups = normal(width), normal(width, width), normal(rows), rng.integers(0, 3, rows)
    shares, columns = normal(rows, n_actions).relu(), normal(rows, 2)
    indicators = torch.tensor(np.eye(3)[groups])

    assert_close(pairs.values(weight), x @ weight)
    assert_close(pairs.variances(root @ root.T), (x @ root).square().sum(2))
    assert_close(pairs.mix(shares), torch.einsum("sa,saw->sw", shares, x))
    assert_close(pairs.gram(by_state), torch.einsum("s,sav,saw->vw", by_state, x, x))
    assert_close(pairs.against(by_state), x.sum(1).T @ by_state)
    assert_close(pairs.against(columns), x.sum(1).T @ columns)
    assert_close(pairs.group_sums(torch.tensor(groups), 3, by_state), indicators.T * by_state @ x.sum(1))
