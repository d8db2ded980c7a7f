"""Tables: their evidence, what the search finds, and the cells that are stored."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_array_equal
from scipy.stats import multivariate_normal

from ptlearn.linear.expansion import Expansion
from ptlearn.nn import LinearQ
from ptlearn.regression.cuts import Binned, Cut
from ptlearn.regression.pairs import Pairs
from ptlearn.regression.tree_search import _VARIANCES
from ptlearn.regression.trees import Regression, grow_trees


def grow(states, actions, targets):
    regression = Regression(torch.tensor(targets), torch.ones(len(targets), dtype=torch.float64))
    return grow_trees(Binned(states), torch.tensor(actions), int(actions.max()) + 1, regression, 4, 3)


def indicators(cells, states):
    expansion = Expansion(states.shape[1])
    expansion.add_tree(cells)
    return expansion(torch.tensor(states)).numpy()


def columns_cut(table):
    return {column for cell in table.cells for column, *_ in cell}


@pytest.mark.parametrize("with_block", [False, True])
def test_evidence_is_the_ratio_of_two_normal_densities(with_block):
    rng, n = np.random.default_rng(0), 60
    states, actions = torch.tensor(rng.normal(size=(n, 2))), torch.tensor(rng.integers(0, 2, n))
    groups, earlier, weights = rng.integers(0, 3, n), rng.integers(0, 2, n), rng.uniform(0.5, 2, n)
    targets = 3 * states[:, 0].numpy() + groups + earlier + rng.normal(size=n)
    q = LinearQ(2, 2, "linear")
    x, z = q.features(states, actions).numpy(), np.eye(3)[groups]
    ridge = torch.full((x.shape[1],), 50.0, dtype=torch.float64)
    regression = Regression(torch.tensor(targets), torch.tensor(weights), Pairs.taken(q, states, actions), ridge)
    covariance = np.diag(1 / weights) + x @ x.T / 50
    if with_block:
        regression.add(earlier, 2, 0.5)
        covariance += 0.5 * (earlier[:, None] == earlier)

    noise = targets @ np.linalg.solve(covariance, targets) / n
    # A cell whose residuals are larger than the rest is discounted, so its likelihood is exact only in quieter data.
    regression.sums, targets = regression.sums / 2, targets / 2
    densities = [multivariate_normal(cov=noise * (covariance + v * z @ z.T)).logpdf(targets) for v in (0, *_VARIANCES)]
    gains = np.array(densities[1:]) - densities[0]
    assert gains.max() > 0
    assert regression.evidence(groups, 3) == pytest.approx((gains.max(), _VARIANCES[gains.argmax()]))


def test_finds_an_interaction_with_no_slope():
    rng = np.random.default_rng(0)
    states, actions = rng.normal(size=(1500, 6)), rng.integers(0, 2, 1500)
    right = (states[:, 1] > 0.2) ^ (states[:, 4] > -0.3)
    (table,) = grow(states, actions, (actions == right) - 0.5 + rng.normal(0, 0.7, 1500))
    assert table.by_action and columns_cut(table) == {1, 4}
    cells = indicators(table.cells, states)
    assert np.mean((cells @ (right @ cells / cells.sum(0)) > 0.5) == right) > 0.97


def test_finds_a_code_whose_order_means_nothing():
    rng = np.random.default_rng(0)
    codes = rng.integers(0, 10, 1000)
    states = np.column_stack([rng.normal(size=(1000, 2)), codes])
    (table,) = grow(states, 0 * codes, rng.permutation(10)[codes] / 3 - 1.5 + rng.normal(0, 0.5, 1000))
    assert not table.by_action
    assert_array_equal(indicators(table.cells, states), np.eye(10)[codes])


def test_noise_seldom_gets_a_table():
    rng = np.random.default_rng(0)
    found = [grow(rng.normal(size=(400, 5)), rng.integers(0, 3, 400), rng.standard_t(3, 400)) for _ in range(20)]
    assert sum(map(bool, found)) <= 1


@pytest.mark.parametrize("rows", [1, 2, 50])
def test_constant_columns_or_targets_get_no_table(rows):
    varied, actions = np.random.default_rng(0).normal(size=(rows, 2)), np.arange(rows) % 2
    assert grow(0 * varied, actions, varied[:, 0]) == grow(varied, actions, np.zeros(rows)) == []


@pytest.mark.parametrize(
    "table",
    [(Cut(0, 0, 20),), (Cut(0),), (Cut(1), Cut(0, 10, 30)), (Cut(0, 0, 9), Cut(0, 5, 40), Cut(1, 2, 4), Cut(2, 0, 1))],
)
def test_stored_cells_hold_the_rows_that_the_search_gave_them(table):
    rng = np.random.default_rng(0)
    states = np.column_stack([rng.normal(size=300).round(1), rng.integers(0, 7, 300) / 3, rng.integers(0, 2, 300)])
    binned = Binned(states)
    filled, cells = np.unique(binned.cells(table)[0], return_inverse=True)
    assert_array_equal(indicators(binned.filled_cells(table), states), np.eye(len(filled))[cells])
