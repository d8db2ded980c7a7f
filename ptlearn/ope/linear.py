"""Action values that are linear in the default's smooth features. They share much between rows, and can run wild."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ptlearn.data.batch import spread_rows
from ptlearn.linear.blocks import BlockQ
from ptlearn.nn.chunks import chunk_rows
from ptlearn.nuisance.models import PREPARATION_ROWS
from ptlearn.ope.chain import Chain, Plan, Solution
from ptlearn.regression.ard import Prior, choose_prior, unproven
from ptlearn.regression.cuts import Binned
from ptlearn.regression.pairs import Pairs
from ptlearn.regression.trees import Regression, grow_trees
from ptlearn.ridge import ridge_inverse

# Shrinkage that suits prediction biases a value, so the ridge is weakened, and capped so that no feature drops out.
_UNDERSMOOTHING = 0.15
_MOST_RIDGE = 100.0
_EVIDENCE_UPDATES = 5  # the ridge is weakened anyway, so it need not settle
_LEFT_OUT = 1e9  # times the plain ridge
_LEAN_ROUNDS = 3
_RANKING_ROWS = 2000  # enough to rank the columns
_RANKING_DECIMALS = 6  # so that rounding cannot part equals, as the two levels of a category are
_MOST_TREES = 3
_BACKUPS = 5  # so few that an unstable system cannot run away
_MOST_LEVERAGE = 0.9  # a row that is fitted exactly would otherwise have an infinite correction
_KEPT_ENTRIES = 2**25  # features beyond this many are built anew on each pass, which bounds memory


class _RichQ(BlockQ):
    """Richer than the default, whose errors its own policies are drawn to."""

    rows_per_radial_bump = 1


class Guide(NamedTuple):
    """Values after a few backups from another model's: stable, and free of most of that model's smoothing."""

    taken: np.ndarray  # Q(s, a) on each row
    values: np.ndarray  # V at the arrivals
    weights: np.ndarray  # how much more the other model's estimate leans on each row, once it has this guide


class Features:
    """The smooth features, and each plan's probability of the action, along which its advantage mostly lies."""

    @torch.inference_mode(False)  # ranking the columns takes a gradient
    @torch.no_grad()
    def __init__(self, chain: Chain, plans: Sequence[Plan]) -> None:
        self.chain = chain
        self.plans = plans
        with torch.device("cpu"):
            self.q = _RichQ(chain.states.shape[1], chain.n_actions)
        rows = spread_rows(chain.size, PREPARATION_ROWS)
        self.q.prepare(*_tensors(chain.states[rows], chain.actions[rows], chain.arrivals[rows]))
        self.ranked = self._adapt(spread_rows(chain.size, _RANKING_ROWS))
        groups = self.q.groups()
        self.groups = torch.cat([groups, (groups.max() + 1).expand(len(plans))])
        small = len(chain.arrivals) * len(self.groups) * (1 + len(plans)) <= _KEPT_ENTRIES
        self._kept = (list(self._of_rows()), list(self._of_arrivals())) if small else None

    def _adapt(self, rows: np.ndarray) -> list[int]:
        """Place the features by a rough fit, and rank the columns by how steep it is in them."""
        chain = self.chain
        states, actions, rewards = _tensors(chain.states[rows], chain.actions[rows], chain.rewards[rows])
        shares = np.mean([plan.shares[rows] for plan in self.plans], 0) * chain.discounts[rows, None]
        parts = (each.split(chunk_rows(chain.n_actions)) for each in _tensors(chain.arrivals[rows], shares))
        ahead = torch.cat([self.q.design(arrivals).mix(part) for arrivals, part in zip(*parts, strict=True)])
        x = self.q.features(states, actions)
        gram, moment = x.T @ x, x.T @ rewards
        ridge = choose_prior(gram, moment, rewards @ rewards, len(rows), self.q.groups(), updates=0).ridge
        inverse = ridge_inverse(gram, ridge)
        weight = _backed_up(inverse @ moment, inverse, x.T @ ahead, moment)
        self.q.reset_weight(weight)
        relevance = self.q.relevance(states, actions).round(decimals=_RANKING_DECIMALS)
        ranked = relevance.argsort(descending=True, stable=True).tolist()
        self.q.adapt(states, actions)
        self._add_trees(states, actions, rewards + ahead @ weight)
        return ranked

    def _add_trees(self, states: Tensor, actions: Tensor, targets: Tensor) -> None:
        """For codes and thresholds in the state's own value. Those in the actions' effects show in the plans."""
        pairs, ones = Pairs.taken(self.q, states, actions), torch.ones_like(targets)
        sums = pairs.gram(ones), pairs.against(targets), targets @ targets
        regression = Regression(targets, ones, pairs, choose_prior(*sums, len(ones), self.q.groups(), updates=0).ridge)
        for tree in grow_trees(Binned(states.numpy()), actions, self.q.n_actions, regression, 0, _MOST_TREES):
            self.q.shared.add_tree(tree.cells)
        self.q.reset_weight(targets.new_zeros(len(self.q.groups())))

    def doubted(self) -> Tensor:
        """Every weight but the actions' intercepts and the plans' own."""
        intercepts = self.q.places()[0, -self.q.own_size()]
        return (self.groups != self.groups[intercepts]) & (self.groups != self.groups[-1])

    def of_rows(self) -> Iterable[tuple[slice, Tensor]]:
        """x(s, a), a chunk at a time."""
        return self._kept[0] if self._kept else self._of_rows()

    def of_arrivals(self) -> Iterable[tuple[slice, Tensor]]:
        """Each plan's mean of x(s, .), as (plans, chunk, features). The first chunks match those of the rows."""
        return self._kept[1] if self._kept else self._of_arrivals()

    def _chunks(self, start: int, stop: int) -> list[slice]:
        size = chunk_rows(self.chain.n_actions)
        return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]

    def _of_rows(self) -> Iterator[tuple[slice, Tensor]]:
        for rows in self._chunks(0, self.chain.size):
            taken = np.column_stack([plan.taken[rows] for plan in self.plans])
            states, actions, agreement = _tensors(self.chain.states[rows], self.chain.actions[rows], taken)
            yield rows, torch.cat([self.q.features(states, actions), agreement], 1)

    def _of_arrivals(self) -> Iterator[tuple[slice, Tensor]]:
        for rows in self._chunks(0, self.chain.size) + self._chunks(self.chain.size, len(self.chain.arrivals)):
            arrivals, shares = _tensors(self.chain.arrivals[rows], np.stack([plan.shares[rows] for plan in self.plans]))
            design = self.q.design(arrivals)
            agreement = torch.einsum("jna,kna->jnk", shares, shares)
            yield rows, torch.cat([torch.stack([design.mix(each) for each in shares]), agreement], 2)


class _Sums(NamedTuple):
    """X is the rows' features, W their emphasis, and Z a plan's features at the arrivals."""

    gram: Tensor  # X'WX
    ahead: Tensor  # for each plan, X'W gamma Z
    rewards: Tensor  # X'Wr
    targets: Tensor  # for each plan, X'Wy
    starts: Tensor  # for each plan, Z' starts
    imbalance: Tensor  # for each plan, what the stable model's weights h miss: Z' starts - (X - gamma Z)'h


@torch.no_grad()
def solve_linear(
    features: Features, starts: np.ndarray, stable: Sequence[Solution], lean: bool = False
) -> list[tuple[Solution, Guide]]:
    """Least-squares temporal differences for each plan: (X'W(X - gamma Z) + ridge) weight = X'Wr.

    `stable` are another model's solutions. Their targets y = r + gamma V(s') choose the ridge, and start the guides.
    A `lean` model has only the curves that those targets prove.
    """
    chain = features.chain
    targets = np.stack([chain.targets(each.values) for each in stable])
    sums = _sums(features, starts, targets, np.stack([each.weights for each in stable]))
    ridge, noise = _ridge(sums, chain.emphasis @ targets.mean(0) ** 2, chain.size, features, lean)
    inverse = ridge_inverse(sums.gram, ridge)
    systems = sums.gram + ridge.diag() - sums.ahead
    fixed = torch.stack([torch.linalg.solve(system, sums.rewards) for system in systems])
    # x'direction is the linear estimate of the plan's visits over the log's.
    directions = torch.stack([torch.linalg.solve(a.T, b) for a, b in zip(systems, sums.starts, strict=True)])
    guides = torch.stack(
        [_backed_up(inverse @ y, inverse, z, sums.rewards) for y, z in zip(sums.targets, sums.ahead, strict=True)]
    )
    repairs = torch.stack(
        [_backed_up(inverse @ b, inverse, z.T, b) for b, z in zip(sums.imbalance, sums.ahead, strict=True)]
    )

    weights = torch.stack([fixed, guides, directions, repairs], 2)
    at_arrivals = torch.cat([z @ weights[..., :2] for _, z in features.of_arrivals()], 1).numpy()
    on_rows = [(x @ weights, torch.linalg.vecdot(x @ inverse, x)) for _, x in features.of_rows()]
    at_rows = torch.cat([products for products, _ in on_rows], 1).numpy()
    leverage = (torch.cat([each for _, each in on_rows]).numpy() * chain.emphasis).clip(max=_MOST_LEVERAGE)
    unseen = ((noise * ridge).sqrt() * directions).numpy()
    bounds = chain.value_bounds
    found = []
    for k in range(len(features.plans)):
        (values, guide_values), (taken, guide_taken, leaning, repair) = at_arrivals[k].T, at_rows[k].T
        errors = (chain.targets(values) - taken) / (1 - leverage)
        guide = Guide(guide_taken.clip(*bounds), guide_values.clip(*bounds), chain.emphasis * repair)
        found.append((Solution(values, errors, chain.emphasis * leaning, unseen[k]), guide))
    return found


def solve_lean(features: Features, starts: np.ndarray, stable: Sequence[Solution]) -> list[Solution]:
    """The rewards alone choose the first curves, and then each solution's targets choose the next one's."""
    leading = [each._replace(values=0 * each.values) for each in stable]
    for _ in range(_LEAN_ROUNDS):
        leading = [solution for solution, _ in solve_linear(features, starts, leading, lean=True)]
    return leading


def _sums(features: Features, starts: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> _Sums:
    chain = features.chain
    emphasis, discounts, rewards = _tensors(chain.emphasis, chain.discounts, chain.rewards)
    y, at, h = _tensors(targets, starts, weights)
    k, p = len(targets), len(features.groups)
    sums = _Sums(*(y.new_zeros(shape) for shape in ((p, p), (k, p, p), (p,), (k, p), (k, p), (k, p))))
    of_rows = iter(features.of_rows())
    for rows, z in features.of_arrivals():
        sums.starts.add_(at[rows] @ z)
        if rows.start < chain.size:
            _, x = next(of_rows)
            weighted = emphasis[rows, None] * x
            sums.gram.add_(weighted.T @ x)
            sums.ahead.add_((discounts[rows, None] * weighted).T @ z)
            sums.rewards.add_(rewards[rows] @ weighted)
            sums.targets.add_(y[:, rows] @ weighted)
            sums.imbalance.add_(((h[:, None, rows] * discounts[rows]) @ z)[:, 0] - h[:, rows] @ x)
    sums.imbalance.add_(sums.starts)
    return sums


def _ridge(sums: _Sums, squares: float, count: int, features: Features, lean: bool) -> tuple[Tensor, Tensor]:
    """The weakened ridge, and the variance of the noise."""
    groups = features.groups

    def prior(updates: int) -> Prior:
        return choose_prior(sums.gram, sums.targets.mean(0), sums.gram.new_tensor(squares), count, groups, updates)

    plain, chosen = prior(0).ridge, prior(_EVIDENCE_UPDATES)
    ceiling = _MOST_RIDGE * plain
    ridge = torch.where(chosen.kept, torch.minimum(chosen.ridge, plain if lean else ceiling), ceiling)
    if lean:
        dropped = unproven(sums.gram, sums.targets.mean(0), chosen, groups, features.doubted())
        ridge = torch.where(dropped, _LEFT_OUT * plain, ridge)
    return _UNDERSMOOTHING * ridge, chosen.noise


def _backed_up(weight: Tensor, inverse: Tensor, ahead: Tensor, rewards: Tensor) -> Tensor:
    for _ in range(_BACKUPS):
        weight = inverse @ (rewards + ahead @ weight)
    return weight


def _tensors(*arrays: np.ndarray) -> list[Tensor]:
    return [torch.tensor(each, device="cpu") for each in arrays]
