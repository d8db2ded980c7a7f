"""Choosing lambda by k-fold cross-validation over subjects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ptlearn.data.horizon import horizon_of
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError, check_choice, check_count, check_number
from ptlearn.ope.choice import value_estimator
from ptlearn.policy import Policy
from ptlearn.policy.adviser import score
from ptlearn.policy.target import first_available
from ptlearn.progress import watched

_FACTORS = (0.25, 1, 4, 16)  # of the automatic lambda: from nearly greedy to nearly the logged care


@dataclass(frozen=True)
class CrossValidation:
    """Pass as `PTLearning(lambda_=CrossValidation(...))`; `lambda_="cv"` takes these defaults.

    Attributes:
        grid: the candidates. By default 1/4, 1, 4 and 16 times the automatic lambda.
        folds: how many groups the subjects are split into.
        criterion: "held_out" is the off-policy value on the held-out subjects, as `evaluate` has it.
            "lower_bound" is the paper's V - lambda / (2 (1 - gamma)), the learner's opinion of itself.
    """

    grid: Sequence[float] | None = None
    folds: int = 3
    criterion: str = "held_out"

    def __post_init__(self) -> None:
        check_count("folds", self.folds, 2)
        check_choice("criterion", self.criterion, _CRITERIA)
        if self.grid is not None:
            if np.ndim(self.grid) != 1 or not len(self.grid):
                raise DataError(f"The grid must be a list of lambdas, such as [0.1,1], not {self.grid!r}.")
            for lambda_ in self.grid:
                check_number("Each lambda of the grid", lambda_)

    def scores(
        self, fit: Callable[[float, Trajectories], Policy], data: Trajectories, automatic: float, seed: int
    ) -> dict[float, float]:
        """Each candidate's mean score over the folds."""
        if data.n_subjects < 2:
            raise DataError("Cross-validation needs at least two subjects. Give lambda a value.")
        grid = [automatic * factor for factor in _FACTORS] if self.grid is None else self.grid
        estimator = value_estimator(data)
        fold = estimator.deal(self.folds, seed)
        splits = [(estimator.data.select(fold != k), estimator.data.select(fold == k)) for k in range(fold.max() + 1)]
        found: dict[float, list[float]] = {float(lambda_): [] for lambda_ in grid}
        for lambda_, (train, test) in watched(list(product(found, splits)), "Fits to cross-validate lambda"):
            found[lambda_].append(_CRITERIA[self.criterion](fit(lambda_, train), test))
        return {lambda_: float(np.mean(scores)) for lambda_, scores in found.items()}


def lower_bound(policy: Policy, data: Trajectories) -> float:
    assert isinstance(policy.lambda_, float)
    scored = score(policy, data.first_states, first_available(data), policy.first_past(data.n_subjects))
    value = float(scored.choice().value.mean())
    horizon = horizon_of(policy.gamma)
    return (value - horizon.steps_with_bonus() * policy.lambda_ / 2) * horizon.unit


def _held_out_value(policy: Policy, data: Trajectories) -> float:
    return value_estimator(data).valuation(policy, policy.gamma).value


_CRITERIA = {"held_out": _held_out_value, "lower_bound": lower_bound}
