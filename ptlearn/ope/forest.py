"""Action values as means over similar logged rows, with a forest to say which are similar.

No weight is negative, so the backup is a contraction and values stay within what the rewards allow. The price is
smoothing, which draws a policy's value towards that of the log.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ptlearn.data.batch import spread_rows
from ptlearn.ope.chain import Chain, Plan, Solution
from ptlearn.ope.linear import Guide
from ptlearn.regression.scaling import standardised

_TREES = 16
_MOST_TREES = 48  # for a small log, where they are cheap and each row's weight is the noisier
_LEAF_ENTRIES = 100_000  # rows times trees, up to which more are grown
_LEAST_LEAF = 3  # rows: fewer make the weights noisy, and more smooth too much
_MOST_INPUTS = 16  # of the state's columns, the most relevant first
_MOST_OUTPUTS = 8
_TRIED_INPUTS = 8  # at most, for each split
_GROWING_ROWS = 20_000  # a larger log only fills the leaves, which keeps the cost linear
_TOLERANCE = 1e-6  # of the solver, as a share of the right-hand side
_KRYLOV_VECTORS = 40
_RESTARTS = 50
_CARE_LEAF = 5  # rows, in the model of the treatment probabilities
_MOST_EMPHASIS = 20.0  # so that one improbable row cannot stand for the log


class Forest:
    """Extra trees that tell rows apart by what followed them: the reward, the ending and the next state."""

    def __init__(self, chain: Chain, plans: Sequence[Plan], ranked: list[int]) -> None:
        from scipy import sparse  # slow to import, and many runs never get here

        self.chain = chain
        self.plans = plans
        self.inputs = _Inputs(chain, ranked[:_MOST_INPUTS])
        x = self.inputs(chain.states, chain.actions, np.column_stack([plan.taken for plan in plans]))
        reached = chain.arrivals[: chain.size, ranked[:_MOST_OUTPUTS]]
        outcomes = [standardised(reached) / np.sqrt(reached.shape[1])]
        outcomes += [standardised(each[:, None]) for each in (chain.rewards, chain.discounts)]
        rows = spread_rows(chain.size, _GROWING_ROWS)
        count = min(max(_LEAF_ENTRIES // chain.size, _TREES), _MOST_TREES) if chain.n_actions > 1 else _TREES
        self.trees = _grown(x[rows], np.hstack(outcomes)[rows], count, _LEAST_LEAF)
        self.roots = np.cumsum([0, *(tree.tree_.node_count for tree in self.trees)])
        self.of_rows = self._leaves(lambda _: x)
        shares = 1 / np.maximum(self.of_rows.sum(0), 1 / count)
        self.means = (sparse.diags_array(shares) @ self.of_rows.T).tocsr()
        self.leverage = np.minimum(self.of_rows @ shares / count, 1 / _LEAST_LEAF)

    def _leaves(self, inputs_of: Callable[[int], np.ndarray]) -> Any:
        """A sparse matrix that averages, for each point, over its leaf in each tree."""
        from scipy import sparse

        leaves = np.column_stack([tree.tree_.apply(inputs_of(k)) for k, tree in enumerate(self.trees)])
        entries = np.full(leaves.size, 1 / len(self.trees)), (leaves + self.roots[:-1]).ravel()
        ends = np.arange(0, leaves.size + 1, len(self.trees))
        return sparse.csr_array((*entries, ends), (len(leaves), self.roots[-1]))

    def under(self, plan: Plan, starts: np.ndarray) -> "Walk":
        """Each tree takes one of the plan's actions, at evenly spaced quantiles, so that many actions cost no more."""
        order = self.inputs.action_order
        cumulative = plan.shares[:, order].cumsum(1)
        cumulative /= cumulative[:, -1:]
        rows = np.arange(len(cumulative))
        offsets = np.random.default_rng(0).random((len(rows), 1))

        def inputs_of(tree: int) -> np.ndarray:
            actions = order[(cumulative <= (tree + offsets) / len(self.trees)).sum(1)]
            agreement = np.column_stack([each.shares[rows, actions] for each in self.plans])
            return self.inputs(self.chain.arrivals, actions, agreement)

        return Walk(self, self._leaves(inputs_of), starts)


class Walk:
    """A plan as a walk over the logged rows: from a row's next state, on to the rows like it that took its action."""

    def __init__(self, forest: Forest, of_arrivals: Any, starts: np.ndarray) -> None:
        self.forest = forest
        self.of_arrivals = of_arrivals
        self.of_next = of_arrivals[: forest.chain.size]
        spread, back, discounts = forest.means.T, self.of_next.T, forest.chain.discounts
        self.visits = _fixed_point(lambda h: spread @ (back @ (discounts * h)), spread @ (of_arrivals.T @ starts))

    def solve(self, guide: Guide | None = None) -> Solution:
        """With a guide, the forest only smooths what the guide leaves unexplained."""
        forest, chain = self.forest, self.forest.chain
        rewards = chain.targets(guide.values) - guide.taken if guide else chain.rewards
        targets = _fixed_point(lambda y: chain.discounts * (self.of_next @ (forest.means @ y)), rewards)
        in_leaves = forest.means @ targets
        errors = (targets - forest.of_rows @ in_leaves) / (1 - forest.leverage)
        values = self.of_arrivals @ in_leaves + (guide.values if guide else 0)
        weights = chain.emphasis * self.visits + (guide.weights if guide else 0)
        return Solution(values, errors, weights, np.zeros(0))


def emphasis(chain: Chain, propensities: np.ndarray) -> np.ndarray:
    """Weights under which the treatment depends on the state alone, whatever else its known probabilities heeded.

    A row's weight is what its state and action predict of its probability, over that probability. So it stays near 1
    where the state explains the care, and plain inverse probabilities would only add noise.
    """
    x = _Inputs(chain, slice(None))(chain.states, chain.actions, chain.states[:, :0])
    surprise = -np.log(propensities)
    even = np.arange(chain.size) % 2 == 0
    expected = np.zeros(chain.size)
    for half in (even, ~even):
        rows = np.flatnonzero(~half)[spread_rows(int((~half).sum()), _GROWING_ROWS)]
        trees = _grown(x[rows], surprise[rows], _TREES // 2, _CARE_LEAF)
        expected[half] = np.mean([tree.predict(x[half], check_input=False) for tree in trees], 0)
    weights = np.exp(surprise - expected).clip(max=_MOST_EMPHASIS)
    return weights * np.bincount(chain.actions)[chain.actions] / np.bincount(chain.actions, weights)[chain.actions]


class _Inputs:
    """What the trees split on. The data decide the actions' order, so that their names cannot matter."""

    def __init__(self, chain: Chain, columns: list[int] | slice) -> None:
        totals = (np.bincount(chain.actions, each, chain.n_actions) for each in (chain.rewards, None))
        self.action_order = np.lexsort(tuple(totals))
        self.columns = columns

    def __call__(self, states: np.ndarray, actions: np.ndarray, agreement: np.ndarray) -> np.ndarray:
        parts = states[:, self.columns], actions[:, None] == self.action_order, agreement
        return np.ascontiguousarray(np.hstack(parts, dtype=np.float32))


def _grown(x: np.ndarray, y: np.ndarray, trees: int, least_leaf: int) -> list[Any]:
    """Grown one by one, since on a small log the ensemble class spends longer on its checks than on the trees."""
    from sklearn.tree import ExtraTreeRegressor  # the import takes a second

    tried = min(_TRIED_INPUTS, (x.shape[1] + 1) // 2)
    y = y.astype(np.float32).astype(float)  # rounded, so that the last digits cannot break a tie
    return [
        ExtraTreeRegressor(min_samples_leaf=least_leaf, max_features=tried, random_state=seed).fit(
            x, y, check_input=False
        )
        for seed in range(trees)
    ]


def _fixed_point(step: Callable[[np.ndarray], np.ndarray], constant: np.ndarray) -> np.ndarray:
    """x = constant + step(x), for a linear contraction."""
    from scipy.sparse import linalg

    system = linalg.LinearOperator((len(constant), len(constant)), lambda x: x - step(x), dtype=float)
    return linalg.gmres(system, constant, rtol=_TOLERANCE, restart=_KRYLOV_VECTORS, maxiter=_RESTARTS)[0]
