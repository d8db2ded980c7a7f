"""Groups of states in which an action is never given, such as the stage of a trial that does not have it."""

import math
from itertools import combinations
from typing import Self

import numpy as np
import torch
from torch import Tensor

from ptlearn.nn.chunks import in_chunks
from ptlearn.nuisance.models import Nuisances
from ptlearn.policy.guards.base import Guard, Situation

MOST_CODES = 12  # a column with more is a measurement, not a code
_PAIRED_COLUMNS = 6  # those that say most about the action; their pairs grow as the square
_FALSE_ALARMS = 0.01  # the chance that a randomised log gets any rule


class Support(Guard):
    """Rules of the form: where column j is u and column k is v, these actions were never given.

    A rule is made only where chance cannot explain the absence. A rule on one column has j = k.
    """

    kind = "support"

    columns: Tensor  # (rules, 2)
    values: Tensor  # (rules, 2)
    absent: Tensor  # (rules, actions)

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        self.register_buffer("columns", torch.zeros(0, 2, dtype=torch.int64, device="cpu"))
        self.register_buffer("values", torch.zeros(0, 2, dtype=torch.float64, device="cpu"))
        self.register_buffer("absent", torch.zeros(0, n_actions, dtype=torch.bool, device="cpu"))

    def fit(self, nuisances: Nuisances, bonus: float | Tensor) -> Self:
        states, actions = nuisances.users_states, nuisances.batch.actions
        rules = _find_rules(states.cpu().numpy(), actions.cpu().numpy(), self.absent.shape[1])
        if rules:
            columns, values, absent = (
                torch.tensor(np.array(part), device=states.device) for part in zip(*rules, strict=True)
            )
            self.columns, self.values, self.absent = columns, values, absent
        return self

    @property
    def is_idle(self) -> bool:
        return not len(self.columns)

    def mask(self, situation: Situation) -> Tensor:
        return in_chunks(self._ever_given, situation.states, self.absent.shape[1])

    def _ever_given(self, states: Tensor) -> Tensor:
        applies = torch.isclose(states[:, self.columns], self.values, rtol=1e-6, atol=0).all(2)
        return applies.to(states.dtype) @ self.absent.to(states.dtype) == 0


_Rule = tuple[tuple[int, int], tuple[float, float], np.ndarray]


def _find_rules(states: np.ndarray, actions: np.ndarray, n_actions: int) -> list[_Rule]:
    levels = {j: np.unique(column) for j, column in enumerate(states.T)}
    levels = {j: values for j, values in levels.items() if 1 < len(values) <= MOST_CODES}
    codes = {j: np.searchsorted(values, states[:, j]) for j, values in levels.items()}

    def counts(j: int, k: int) -> np.ndarray:
        """(levels of j, levels of k, actions)."""
        shape = len(levels[j]), len(levels[k]), n_actions
        cells = np.ravel_multi_index((codes[j], codes[k], actions), shape)
        return np.bincount(cells, minlength=math.prod(shape)).reshape(shape)

    singles = {j: counts(j, j).sum(1) for j in levels}
    telling = sorted(levels, key=lambda j: -_association(singles[j]))[:_PAIRED_COLUMNS]
    pairs = {(j, k): counts(j, k) for j, k in combinations(sorted(telling), 2)}

    rules: list[_Rule] = []
    for j, table in singles.items():
        absent = _log_chance_of_none(table, table.sum(0)) < _threshold(singles)
        rules += [((j, j), (levels[j][u],) * 2, absent[u]) for u in np.flatnonzero(absent.any(1))]
    for (j, k), table in pairs.items():
        # The absence must be news given either column alone.
        chance = np.maximum(*(_log_chance_of_none(table, table.sum(axis, keepdims=True)) for axis in (0, 1)))
        absent = chance < _threshold(pairs)
        rules += [((j, k), (levels[j][u], levels[k][v]), absent[u, v]) for u, v in np.argwhere(absent.any(2))]
    return rules


def _threshold(tables: dict) -> float:
    """Bonferroni's, for a test of each cell. Single columns and pairs each get half of the false alarms."""
    return math.log(_FALSE_ALARMS / 2 / sum(table.size for table in tables.values()))


def _association(table: np.ndarray) -> float:
    """Pearson's chi-square, less what chance gives."""
    expected = table.sum(1, keepdims=True) * table.sum(0) / table.sum()
    return float(((table - expected) ** 2 / (expected + 1e-12)).sum() - table.size)


def _log_chance_of_none(cells: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """That a cell, drawn from its parent's rows, holds none of an action; 0 where it does hold some."""
    from scipy.special import gammaln  # slow to import, and many runs never get here

    drawn = cells.sum(-1, keepdims=True)
    total = parents.sum(-1, keepdims=True)
    others = np.where(cells == 0, total - parents, total)
    return gammaln(others + 1) - gammaln(others - drawn + 1) - gammaln(total + 1) + gammaln(total - drawn + 1)
