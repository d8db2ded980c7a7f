"""One person's days as the subjects of an estimate. Each is like the next."""

import math

import numpy as np

from ptlearn.data.trajectories import Trajectories
from ptlearn.glucose.insulin import insulin_of
from ptlearn.ope.interval import Estimate, with_interval

STRENGTHS = np.array([1, 2 / 3, 4 / 3])  # of the stated sensitivity, at which a gain is judged


def runs_of_days(data: Trajectories, folds: int) -> np.ndarray:
    """A fold for each day. They are runs, since an evening's dose shows in the next day's night."""
    fold = np.zeros(data.n_subjects, dtype=int)
    for k, days in enumerate(np.array_split(_in_order(data), min(folds, len(fold)))):
        fold[days] = k
    return fold


def mean_over_days(values: np.ndarray, data: Trajectories) -> Estimate:
    """Of a figure for each day. Its interval allows for one day being like the next."""
    if len(values) < 2:
        return Estimate(float(values.mean()), -math.inf, math.inf)
    errors = values[_in_order(data)] - values.mean()
    shared = max(0.0, float(errors[1:] @ errors[:-1]))
    variance = (float(errors @ errors) + 2 * shared) / len(values) / (len(values) - 1)
    return with_interval(float(values.mean()), variance, len(values))


def _in_order(data: Trajectories) -> np.ndarray:
    first_rows = np.searchsorted(data.subjects, np.arange(data.n_subjects))
    return np.argsort(insulin_of(data).times[first_rows], kind="stable")
