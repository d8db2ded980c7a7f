"""A continuous dose as a fine grid of levels, which is how the learners and the evaluator see it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ptlearn.errors import DataError

DOSE_DECIMALS = 9  # keeps a sum such as 0.1 + 0.2 from crossing a cut at 0.3
_LEVELS = 24  # more cost time, and the advice is interpolated between them anyway
_ROWS_PER_LEVEL = 8  # at the least, so that a policy's value can be judged wherever it goes
_FEWEST_LEVELS = 4  # that a tiny log is still split into
_TAIL = 0.005  # left out at each end of the range, so that an outlier cannot draw the levels away
_GAP = 4  # times the spacing on either side: levels further apart than this have no logged doses between them
_GAP_FROM_NONE = 1.5  # the same from no dose to the least one, since a smallest dose is common
_MARGIN = 0.1  # of the range of the levels: a dose this far beyond them still counts as the outermost
_MOST_BEYOND = 0.05  # the share of a policy's doses that may lie further out


class Doses(NamedTuple):
    """Drawn amounts, each (m,)."""

    amounts: np.ndarray
    densities: np.ndarray  # or the probability, for an amount that has one of its own, as no dose does


def dose_levels(doses: np.ndarray, cuts: Sequence[float]) -> np.ndarray:
    """Each dose's level, or -1 for NaN. Level k holds cuts[k - 1] < dose <= cuts[k]."""
    return np.where(np.isnan(doses), -1, np.searchsorted(cuts, doses.round(DOSE_DECIMALS)))


def fine_cuts(doses: np.ndarray, with_none: bool = False) -> list[float]:
    """Cuts halfway between evenly spaced and at the quantiles. No dose is a level, if logged or asked for."""
    doses = doses[np.isfinite(doses)].round(DOSE_DECIMALS)
    if len(np.unique(doses)) < 2:
        raise DataError("continuous=True needs doses that vary, and the log holds at most one amount.")
    return [0.0, *_spread_cuts(doses[doses > 0])] if with_none or doses.min() == 0 else _spread_cuts(doses)


def dose_counts(doses: np.ndarray) -> dict[str, int]:
    """How many rows have no dose, and how many have one, under the name of their range."""
    given = doses[np.isfinite(doses) & (doses != 0)]
    counts = {"none": int((doses == 0).sum())} if (doses == 0).any() else {}
    return counts | ({f"doses from {given.min():.4g} to {given.max():.4g}": len(given)} if len(given) else {})


def _spread_cuts(doses: np.ndarray) -> list[float]:
    values, counts = np.unique(doses, return_counts=True)
    below = counts.cumsum()
    low, high = np.quantile(doses, [_TAIL, 1 - _TAIL])
    even = ((values - low) / (high - low or 1)).clip(0, 1)
    places = (_LEVELS * (even + (below - counts / 2) / len(doses)) / 2).round(6).astype(int)
    least = min(_ROWS_PER_LEVEL, len(doses) // _FEWEST_LEVELS)
    cuts, used = [], 0
    for last in np.flatnonzero(np.diff(places)):
        if min(below[last] - used, len(doses) - below[last]) >= least:
            cuts.append(float(values[last] + values[last + 1]) / 2)
            used = below[last]
    return cuts or [float(each) for each in (values[:1] + values[1:2]) / 2 if len(values) > 1]


class DoseGrid(NamedTuple):
    """Levels in rising order, as plain values that a policy file can store."""

    amounts: list[float]  # each level's usual dose
    has_none: bool  # whether level 0 is no dose at all

    @classmethod
    def of(cls, amounts: Sequence[float], cuts: Sequence[float] | None) -> "DoseGrid":
        return cls(list(amounts), amounts[0] == 0 and (cuts is None or cuts[0] == 0))

    def steps(self, gap: float | None = None, gap_from_none: float | None = None) -> np.ndarray:
        """From each level to the next, (levels - 1,), or 0 across a gap in the logged doses."""
        gap, gap_from_none = gap or _GAP, gap_from_none or _GAP_FROM_NONE
        steps = np.diff(self.amounts)
        beside = np.maximum(np.append(0, steps[:-1]), np.append(steps[1:], 0))
        beside[0] *= gap_from_none / gap if self.has_none else 1
        return np.where(steps > gap * beside, 0, steps)

    def widths(self, steps: np.ndarray) -> np.ndarray:
        """The range of doses that each level stands for, (levels,)."""
        below, above = np.append(0, steps), np.append(steps, 0)
        sides = (below > 0).astype(int) + (above > 0)
        return np.where(sides > 0, (below + above) / sides.clip(min=1), np.diff(self.amounts).min())


def as_mixtures(doses: np.ndarray, amounts: Sequence[float]) -> np.ndarray:
    """Each dose as a mixture of the two amounts around it that has the same mean, (m, amounts)."""
    order = np.argsort(amounts, kind="stable")
    places = np.interp(doses, np.array(amounts)[order], np.arange(len(amounts)))
    return (1 - np.abs(places[:, None] - np.argsort(order))).clip(min=0)


def check_within(doses: np.ndarray, shares: np.ndarray, amounts: Sequence[float]) -> None:
    """Refuses a policy that gives these `shares` of `doses`, if the outermost of `amounts` could not stand for them."""
    low, high = min(amounts), max(amounts)
    beyond = np.abs(doses - doses.clip(low, high)) > _MARGIN * (high - low)
    if (share := shares @ beyond) > _MOST_BEYOND:
        raise DataError(
            f"{share:.0%} of the policy's doses, such as {doses[(shares * beyond).argmax()]:.3g}, lie beyond those "
            f"of the data, which run from about {low:.3g} to {high:.3g}. Check that both are in the same unit."
        )


def level_widths(doses: np.ndarray, cuts: Sequence[float]) -> np.ndarray:
    """What turns a density into a level's probability, (levels,). It is 1 for no dose, which has no density."""
    widths = np.diff([np.nanmin(doses), *cuts, np.nanmax(doses)])
    return np.where(widths > 0, widths, 1)


def level_chances(densities: np.ndarray, doses: np.ndarray, cuts: Sequence[float]) -> np.ndarray:
    """From the density of each logged dose, or the probability of no dose, to the probability of its level."""
    if not (np.isfinite(densities) & (densities > 0)).all():
        raise DataError("The density of each logged dose must be above 0.")
    return (densities * level_widths(doses, cuts)[dose_levels(doses, cuts)]).clip(max=1)
