"""An estimate with the first-order parts of its error, so that sums and differences get intervals too."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_NORMAL_KURTOSIS = 3


class Valuation(NamedTuple):
    value: float
    influence: np.ndarray  # from the noise in each transition
    start_influence: np.ndarray  # from drawing each subject's first state
    model_errors: dict[
        str, np.ndarray
    ]  # errors of the models, by source. In a difference, those of one source may cancel.

    def minus(self, other: "Valuation") -> "Valuation":
        return combined([self, other], [1, -1])

    def with_model_error(self, source: str, errors: float | np.ndarray) -> "Valuation":
        return self._replace(model_errors=self.model_errors | {source: np.atleast_1d(errors)})

    def noise(self, subjects: np.ndarray) -> float:
        """The sampling variance. Summing by subject allows for dependence, but is too noisy alone when they are few."""
        n = len(self.start_influence)
        clustered = np.square(np.bincount(subjects, self.influence) + self.start_influence).sum() * n / max(n - 1, 1)
        return float(max(clustered, np.square(self.influence).sum() + np.square(self.start_influence).sum()))

    def variance(self, subjects: np.ndarray) -> float:
        return self.noise(subjects) + sum(float(each @ each) for each in self.model_errors.values())

    def degrees_of_freedom(self, subjects: np.ndarray) -> float:
        """Satterthwaite's, for normal errors: the fewer the subjects who carry the variance, the less sure it is."""
        parts = np.bincount(subjects, self.influence) + self.start_influence
        most = max(len(parts) - 1, 1)
        if not parts.any():
            return most
        squares = np.square(parts / np.abs(parts).max())
        return min(most, float(_NORMAL_KURTOSIS * squares.sum() ** 2 / (squares @ squares)))


def combined(valuations: Sequence[Valuation], factors: Sequence[float]) -> Valuation:
    """The sum of the valuations, each times its factor."""
    model_errors: dict[str, np.ndarray] = {}
    for valuation, factor in zip(valuations, factors, strict=True):
        for source, errors in valuation.model_errors.items():
            model_errors[source] = model_errors.get(source, 0) + factor * errors
    values, of_rows, of_starts, _ = zip(*valuations, strict=True)
    value, influence, start_influence = (np.dot(factors, parts) for parts in (values, of_rows, of_starts))
    return Valuation(float(value), influence, start_influence, model_errors)
