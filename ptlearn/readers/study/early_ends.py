"""Warning where a record that ends early would pass for a good outcome."""

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.errors import counted
from ptlearn.readers.study.rows import Rows, on_next_row

_FEW = 3  # fewer early ends can carry no gain
_FEW_OF_THE_RECORDS = 0.01
_FULL_LENGTH = 0.95  # a quantile, so that a stray extra visit does not make every other record short
_CLEARLY = 3  # standard errors


def find_early(rows: Rows) -> np.ndarray:
    """The terminal rows of records that are short both in decisions and in time. A missed visit makes none short."""
    ends = rows.terminals & rows.acted
    if not ends.any():
        return ends
    finished = np.cumsum(ends) - ends  # a closing row stays with the decisions before it
    records = np.cumsum(rows.first | np.diff(np.maximum.accumulate(finished * rows.acted), prepend=0).astype(bool)) - 1
    times = pd.Series(np.where(np.isfinite(rows.times), rows.times, np.nan))
    start, end = (times.groupby(records).agg(edge).to_numpy() for edge in ("min", "max"))
    decisions = np.bincount(records, rows.acted)
    steps = times.groupby(records).diff().dropna()
    leeway = steps.median() / 2 if len(steps) else 0

    def short(lengths: np.ndarray, by: float) -> np.ndarray:
        return lengths < np.quantile(lengths[decisions > 0], _FULL_LENGTH, method="higher") - by

    # Whoever reaches the last numbered visit is complete, but a last date is only when the records were closed.
    early = short(decisions, 0) & short(end - start, leeway) & (rows.dated | short(end, leeway))
    return ends & early[records]


def warn_of_rewarded_endings(
    rows: Rows, usable: np.ndarray, early: np.ndarray, minimise: bool, account: Account
) -> None:
    """An ending earns 0 from then on, which is a gain wherever going on scores below 0."""
    given = rows.conventions.after_terminal
    if given is not None:
        unused = "" if rows.terminals.any() else ", but no row is terminal"
        account.assume(f"Each step after an ending counts as {given:g}{unused}.")
        return
    rewards = -rows.rewards if minimise else rows.rewards
    early, going_on = early & usable, usable & ~rows.terminals
    if early.sum() < _FEW or not going_on.any():
        return
    prospect = rewards[usable & rows.terminals].clip(min=0).sum() / usable.sum()  # of a prize at the end
    for steps in (going_on, going_on & on_next_row(early)):  # all, and those of subjects who are about to end
        if steps.sum() < _FEW:
            continue
        usual = rewards[steps].mean()
        is_costly = usual + prospect + _CLEARLY * rewards[steps].std(ddof=1) / np.sqrt(steps.sum()) < 0
        charges = rewards[early & (rewards <= rewards[going_on].min() + usual)]
        if is_costly and charges.sum() / early.sum() > usual:
            account.warn(
                "ending_is_rewarded",
                f"{counted(early.sum(), 'record ends', 'records end')} early, and each step after an ending counts as "
                f"0, which is better than the {rows.rewards[steps].mean():.3g} that {rows.conventions.reward!r} "
                "averages before it. So a treatment would gain by ending them. If an ending is a death, set "
                "`after_terminal` to what a step should then count as, such as the worst score here: after_terminal="
                f"{rows.rewards[usable][rewards[usable].argmin()]:.3g}. If it is a cure, set after_terminal=0.",
            )
            return


def warn_of_unmarked_losses(
    rows: Rows, early: np.ndarray, presumed: np.ndarray, minimise: bool, account: Account
) -> None:
    """`presumed` marks the terminal rows that no column of the table calls so."""
    if rows.conventions.censored is not None or not (early & presumed).any():
        return
    at_the_end = rows.conventions.reward_at == "end"
    if at_the_end and rows.conventions.stage:  # the final outcome has its own column, so it was measured
        return
    known = rows.acted & np.isfinite(rows.rewards)
    outcomes = set(rows.rewards[known & (rows.terminals | (not at_the_end))])
    if len(outcomes) > 2:  # a measurement, and no event
        return
    lasting = rows.rewards[known & (rows.terminals & ~early if at_the_end else ~rows.terminals)]
    one_is_the_event = minimise and outcomes == {0, 1}
    no_event = 0.0 if one_is_the_event or not len(lasting) else pd.Series(lasting).mode().iloc[0]
    count = (early & presumed & (rows.rewards == no_event)).sum()
    if count >= max(_FEW, _FEW_OF_THE_RECORDS * rows.terminals.sum()):
        account.warn(
            "may_be_censored",
            f"{count:,} of {counted(rows.terminals.sum(), 'record stops', 'records stop')} early with "
            f"{rows.conventions.reward!r} at {no_event:g}, and count as free of the event for good. If they were lost "
            "to follow-up, name a column that says so in `censored`, or use `read_survival`. If they truly ended, as "
            "at a discharge, set censored=False, or flag them in a `terminal` column.",
        )
