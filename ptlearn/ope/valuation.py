"""An estimate with the first-order parts of its error, so that sums and differences get intervals too."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_NORMAL_KURTOSIS = 3


class Valuation(NamedTuple):
    """Its methods take each row's subject and, where subjects belong together, each subject's cluster."""

    value: float
    influence: np.ndarray  # from the noise in each transition
    start_influence: np.ndarray  # from drawing each subject's first state
    model_errors: dict[str, np.ndarray]  # by source. In a difference, those of one source may cancel.
    weights: np.ndarray  # how much the value leans on each row's outcome: the Riesz representer, over N

    def minus(self, other: "Valuation") -> "Valuation":
        return combined([self, other], [1, -1])

    def with_model_error(self, source: str, errors: float | np.ndarray) -> "Valuation":
        return self._replace(model_errors=self.model_errors | {source: np.atleast_1d(errors)})

    def by_subject(self, subjects: np.ndarray) -> "Valuation":
        """With each subject's errors as one."""
        return self._replace(influence=0 * self.influence, start_influence=self._parts(subjects, None))

    def _parts(self, subjects: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
        parts = np.bincount(subjects, self.influence) + self.start_influence
        return parts if clusters is None else np.bincount(clusters, parts)

    def noise(self, subjects: np.ndarray, clusters: np.ndarray | None = None) -> float:
        """The sampling variance. Summing by cluster allows for dependence, but is too noisy alone when they are few."""
        parts = self._parts(subjects, clusters)
        clustered = parts @ parts * len(parts) / max(len(parts) - 1, 1)
        return float(max(clustered, np.square(self.influence).sum() + np.square(self.start_influence).sum()))

    @property
    def model_variance(self) -> float:
        return sum(float(each @ each) for each in self.model_errors.values())

    def degrees_of_freedom(self, subjects: np.ndarray, clusters: np.ndarray | None = None) -> float:
        """Satterthwaite's, for normal errors: the fewer the subjects who carry the variance, the less sure it is."""
        parts = self._parts(subjects, clusters)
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
    values, of_rows, of_starts, _, weights = zip(*valuations, strict=True)
    value, influence, start_influence, mean = (np.dot(factors, each) for each in (values, of_rows, of_starts, weights))
    return Valuation(float(value), influence, start_influence, model_errors, mean)
