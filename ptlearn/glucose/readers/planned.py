"""A log in which the decision is how to change the dose that the person planned."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ptlearn.data.account import Account
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError
from ptlearn.glucose.insulin import NEVER_A_DOSE_AT, PLANNED
from ptlearn.glucose.readers.sensitivity import Dosing
from ptlearn.glucose.readers.state import EXTRAS

NO_CHANGE = "no change"
_PERCENTS = (-100, -50, -35, -20, -10, 0, 5, 10, 20, 30, 45, 60, 80, 100, 125, 150)  # of the reference dose


def extras_for_adjusting(extras: Sequence[str] | None, has_meals: bool, dosing: Dosing, account: Account) -> list[str]:
    """All that there are, by default. The trend is always one, since a fall forbids more insulin."""
    if dosing.sensitivity is None:
        raise DataError("adjust=true needs the mg/dL by which one unit lowers glucose, as in sensitivity=40.")
    chosen = [name for name in EXTRAS if has_meals or name != "coming_meal"] if extras is None else ["trend", *extras]
    account.assume(
        f"The policy adjusts the person's own dose, which the state holds as {PLANNED}, beside "
        f"{', '.join(dict.fromkeys(chosen))}. It advises amounts, so `doses` and `continuous` play no part."
    )
    return chosen


def as_adjustments(data: Trajectories) -> Trajectories:
    """Every logged action is no change. The amounts stay the person's own."""
    labels = [
        "none",
        *(f"{abs(each)}% {'less' if each < 0 else 'more'}" if each else NO_CHANGE for each in _PERCENTS[1:]),
    ]
    treatment = replace(
        data.treatment, withheld={"glucose": NEVER_A_DOSE_AT}, adjustments=tuple(each / 100 for each in _PERCENTS)
    )
    return replace(
        data,
        actions=np.full(len(data), labels.index(NO_CHANGE)),
        action_labels=labels,
        dose_cuts=None,
        known_effect={},
        treatment=treatment,
        conventions=replace(data.conventions, planned=PLANNED, continuous=False),
    )
