"""How much of a tuned calculator held-out days bear out. Where they bear out none, there is no change."""

from typing import NamedTuple

import numpy as np

from ptlearn.data.trajectories import Trajectories
from ptlearn.glucose.adjusting.terms import Terms
from ptlearn.glucose.adjusting.tuning import follow, tune, utility
from ptlearn.glucose.days import STRENGTHS, mean_over_days, runs_of_days
from ptlearn.glucose.insulin import LOW
from ptlearn.glucose.replay import Replay
from ptlearn.ope.interval import Estimate

_FOLDS = 3
_FEWEST_DAYS = 6
_SIZES = np.array([1, 0.7, 0.4, 0])  # of the tuned changes
_LEAST_GAIN = 0.05  # in utility a step, about what seven minutes a day in range are worth
_MORE_LOWS = 0.006  # of the time


class Trial(NamedTuple):
    """Of one size of the changes, on days that they were not tuned on, beside no change."""

    size: float
    gains: list[Estimate]  # in mean utility, at each of `STRENGTHS`
    more_lows: float  # as a share of the time

    @property
    def gains_surely(self) -> bool:
        return all(each.lower > _LEAST_GAIN for each in self.gains)


class Evidence(NamedTuple):
    weights: np.ndarray  # tuned on all the days
    trials: list[Trial]

    @property
    def size(self) -> float:
        """The one that gains most, of those whose gain survives a wrong sensitivity and that add few lows."""
        borne_out = [each for each in self.trials if each.gains_surely and each.more_lows <= _MORE_LOWS]
        return max(borne_out, key=lambda each: each.gains[0].value).size if borne_out else 0.0

    def why_no_change(self) -> str:
        if not self.trials:
            return "There are too few days to try a change on some and judge it on others"
        if any(each.gains_surely for each in self.trials):
            return "On held-out days every change that gained also added lows"
        return "On held-out days no change showed a gain that survives an error of a third in the sensitivity"


def weigh(data: Trajectories, replay: Replay, terms: Terms) -> Evidence:
    if data.n_subjects < _FEWEST_DAYS:
        return Evidence(np.zeros(len(terms.names)), [])
    fold = runs_of_days(data, _FOLDS)[data.subjects]
    weights = tune(replay, terms, fold != np.arange(_FOLDS + 1)[:, None])
    tried = np.repeat((weights[:-1, None] * _SIZES[:, None]).reshape(-1, weights.shape[1]), len(STRENGTHS), 0)
    course = follow(replay, terms, tried, np.resize(STRENGTHS, len(tried)))
    glucose = replay.in_log_order(course.glucose).reshape(len(data), _FOLDS, len(_SIZES), -1)[
        np.arange(len(data)), fold
    ]
    gains, lows = utility(glucose) - utility(glucose[:, -1:]), (glucose[..., 0] < LOW).mean(0)

    def over_days(values: np.ndarray) -> Estimate:
        return mean_over_days(np.bincount(data.subjects, values) / np.bincount(data.subjects), data)

    trials = [
        Trial(size, list(map(over_days, gains[:, k].T)), float(lows[k] - lows[-1]))
        for k, size in enumerate(_SIZES[:-1].tolist())
    ]
    return Evidence(weights[-1], trials)
