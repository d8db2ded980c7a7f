"""Where a policy goes, and the weights that follow from it."""

import numpy as np
import pytest
import torch

from ptlearn.linear.visits import emphasis, visit
from ptlearn.nn.next_state import NextState


def test_greedy_walks_settle_where_the_best_action_leads():
    rng = np.random.default_rng(0)
    states, actions = torch.tensor(rng.uniform(-3, 3, (900, 1))), torch.tensor(rng.integers(0, 3, 900))
    next_states = states / 2 + (actions[:, None] - 1)
    next_state = NextState(1, 3).fit(states, actions, next_states)
    visited = visit(lambda x: x.new_tensor([0, 1, 2]).expand(len(x), 3), next_state, states, actions, next_states)
    # Action 2 settles at 2, from where the runner-up leads to 1.
    assert [float(((visited - place).abs() < 0.3).double().mean()) for place in (1, 2)] == [0.5, 0.5]


def test_rows_count_as_much_more_as_the_policy_visits_them():
    reached = torch.tensor([[-2.0]] * 300 + [[2.0]] * 100, dtype=torch.float64)
    assert emphasis(reached, reached).tolist() == pytest.approx([1] * 400, abs=1e-3)
    assert emphasis(reached, reached[300:]).tolist() == pytest.approx([0.2] * 300 + [0.2 + 0.8 * 4] * 100)
    assert float(emphasis(reached[:303], reached[300:]).max()) == pytest.approx(0.2 + 0.8 * 10)
