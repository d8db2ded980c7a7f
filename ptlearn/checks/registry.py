"""Every check, in the order in which its warnings are shown."""

from collections.abc import Callable

from ptlearn.checks.confounding import confounding_warnings
from ptlearn.checks.data import reading_warnings, reward_warnings, size_warnings
from ptlearn.checks.fit import Fit, convergence_warnings, overlap_warnings, uniformity_warnings
from ptlearn.checks.foresight import short_sight_warnings
from ptlearn.checks.horizons import drift_warnings, held_clock_warnings, no_clock_warnings
from ptlearn.checks.outliers import outlier_warnings
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import Notice

DATA_CHECKS: list[Callable[[Trajectories], list[Notice]]] = [
    reading_warnings,
    size_warnings,
    reward_warnings,
    confounding_warnings,
]
FIT_CHECKS: list[Callable[[Fit], list[Notice]]] = [
    overlap_warnings,
    convergence_warnings,
    held_clock_warnings,
    no_clock_warnings,
    drift_warnings,
    short_sight_warnings,
    uniformity_warnings,
]


def data_warnings(data: Trajectories, as_given: Trajectories | None = None) -> list[Notice]:
    """If the subjects have been sorted, pass the data `as_given` too, so that a warning can point to one."""
    found = [warning for check in DATA_CHECKS for warning in check(data)]
    return found + outlier_warnings(data if as_given is None else as_given)


def fit_warnings(fit: Fit) -> list[Notice]:
    return [warning for check in FIT_CHECKS for warning in check(fit)]
