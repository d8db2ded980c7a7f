"""Cutting a continuous dose into levels 0, 1, 2, ..."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ptlearn.data import limits
from ptlearn.data.account import Account
from ptlearn.data.actions import level_names
from ptlearn.data.dose_grid import DOSE_DECIMALS, dose_levels, fine_cuts
from ptlearn.errors import DataError, check_count


def cut_doses(
    doses: np.ndarray,
    levels: int | Sequence[float],
    option: str,
    account: Account,
    equal_width: bool = False,
    *,
    column: str | None = None,
    with_none: bool = False,
) -> tuple[np.ndarray, list[float]]:
    """Each dose's level, -1 for NaN, and the cut points. Level k holds cuts[k - 1] < dose <= cuts[k].

    `levels` is a count or the cut points. With a count, no dose at all is a level of its own, if it was logged or
    `with_none` is set. `column` is named in the account, where there are several doses.
    """
    if isinstance(levels, Sequence | np.ndarray) and not isinstance(levels, str):
        cuts = np.asarray(levels)
        if cuts.dtype.kind not in "if" or not len(cuts) or not np.isfinite(cuts).all() or (np.diff(cuts) <= 0).any():
            raise DataError(f"{option} must be a number of levels or a list of rising cut points, not {levels!r}.")
        limits.check_limit(option, len(cuts) + 1, limits.MAX_ACTIONS, "levels")
    else:
        count: Any = levels
        check_count(option, count, 2)
        limits.check_limit(option, count, limits.MAX_ACTIONS, "levels")
        cuts = _choose_cuts(doses[np.isfinite(doses)], count, equal_width, with_none)
    cuts = cuts.astype(float)
    names = level_names(range(len(cuts) + 1), cuts.tolist())
    heading = "Dose levels: " if column is None else f"Dose levels of {column!r}: "
    account.assume(heading + "; ".join(f"{level} is {name}" for level, name in enumerate(names)) + ".")
    return dose_levels(doses, cuts.tolist()), cuts.tolist()


def grid_doses(doses: np.ndarray, levels: Any, option: str, with_none: bool = False) -> tuple[np.ndarray, list[float]]:
    """As `cut_doses`, for a continuous dose."""
    if levels is not None:
        raise DataError(f"A continuous dose is not binned, so leave out either {option}={levels} or continuous=True.")
    cuts = fine_cuts(doses, with_none)
    return dose_levels(doses, cuts), cuts


def _choose_cuts(doses: np.ndarray, count: int, equal_width: bool, with_none: bool) -> np.ndarray:
    if not len(doses) or not doses.any():
        return np.zeros(1)
    if equal_width:
        return np.linspace(0, doses.max(), count)[:-1].round(DOSE_DECIMALS)
    none = [0.0] if with_none or doses.min() == 0 else []
    shares = np.linspace(0, 1, count + 1 - len(none))[1:-1]
    cuts = np.unique(
        [*none, *np.quantile(doses[doses > 0] if none else doses, shares, method="lower").round(DOSE_DECIMALS)]
    )
    return cuts[cuts < doses.max()] if (cuts < doses.max()).any() else cuts
