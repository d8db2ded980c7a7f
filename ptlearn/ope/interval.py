"""A figure with its 95% interval, and when nothing may be claimed of it."""

import math
from typing import NamedTuple

from ptlearn.errors import Notice

# The kinds of warning under which neither a gain nor a loss is claimed, and how a verdict says why.
NO_CLAIM = {
    "constant_reward": "because every reward is the same",
    "confounding": "because the treatment appears to work the wrong way, a sign of confounding",
    "too_few_subjects": "because there are too few subjects",
    "hidden_state": "because the state lacks something that the subjects' past does not make up for",
    "ending_is_rewarded": "because an early ending, such as a death, would pass for a good outcome",
    "may_be_censored": "because subjects who may have been lost count as event-free: see `censored` or `read_survival`",
    "treatment_changes_visits": "because the treatment changes how soon the next visit comes: see `read_survival`",
}
_UPPER_QUANTILE = 0.975  # of a two-sided 95% interval
_LEAST_WIDTH = 1e-9  # a narrower interval is rounding, and would print a long run of digits


class Estimate(NamedTuple):
    """A value and its 95% interval.

    It prints to the second digit of the interval's width.

    Attributes:
        value: the estimate.
        lower, upper: the interval's ends, which are infinite if the data say nothing.

    >>> print(Estimate(1.2345, 1.0, 1.469))
    1.23 (95% interval 1.00 to 1.47)
    """

    value: float
    lower: float
    upper: float

    def __str__(self) -> str:
        return "{:z.{n}f} (95% interval {:z.{n}f} to {:z.{n}f})".format(*self, n=decimals(self))


def decimals(estimate: Estimate) -> int:
    """The place of the second digit of the interval's width, or more where a bound that excludes 0 would show as 0."""
    width = estimate.upper - estimate.lower
    if not _LEAST_WIDTH < width < math.inf:
        return 2
    places = max(0, 1 - math.floor(math.log10(width)))
    clearance = max(estimate.lower, -estimate.upper)
    if clearance > _LEAST_WIDTH and round(clearance, places) == 0:
        return -math.floor(math.log10(clearance))
    return places


def with_interval(value: float, variance: float, subjects: float) -> Estimate:
    """value +- t sqrt(variance), where t is Student's quantile with subjects - 1 degrees of freedom."""
    from scipy import special  # slow to import, and many runs never get here

    degrees_of_freedom = max(subjects - 1, 1)
    margin = float(special.stdtrit(degrees_of_freedom, _UPPER_QUANTILE)) * math.sqrt(variance)
    return Estimate(value, value - margin, value + margin)


def users_way_up(estimate: Estimate, minimise: bool) -> Estimate:
    """From rewards, where higher is better, back to the user's outcome."""
    return Estimate(-estimate.value, -estimate.upper, -estimate.lower) if minimise else estimate


def withhold_claim(gain: Estimate, warnings: list[Notice]) -> Estimate:
    """Stretch the interval to include 0, if a warning says that the data can support no claim."""
    return holding_zero(gain) if any(each.kind in NO_CLAIM for each in warnings) else gain


def holding_zero(gain: Estimate) -> Estimate:
    return Estimate(gain.value, min(gain.lower, 0.0), max(gain.upper, 0.0))
