"""Where each subject's follow-up stopped, however the table marks it."""

from dataclasses import replace

import numpy as np

from ptlearn.data.account import Account
from ptlearn.data.dropout import steps_of
from ptlearn.errors import counted
from ptlearn.readers.study.rows import Rows, on_next_row
from ptlearn.readers.study.visits import is_full_step


def cut_at_losses(rows: Rows, account: Account) -> Rows:
    """Only the row at which a subject was lost keeps its flag. It is the subject's last, and is not terminal."""
    if not rows.censored.any():
        return rows
    flags, terminals = rows.censored, rows.terminals & ~rows.censored
    name = rows.conventions.censored
    if _describes_subjects(rows):
        account.assume(f"Column {name!r} has one value for each subject, which counts after the last decision.")
        flags = rows.of_subjects(flags) & (rows.last | ~rows.at_or_before(rows.acted))
    else:
        ended = _have_ended(rows)
        if (flags & ended).any():
            account.assume(
                f"Column {name!r} is ignored on "
                f"{counted((flags & ended).sum(), 'row that follows', 'rows that follow')} an ending."
            )
        flags = flags & ~ended

    later = np.roll(rows.at_or_after(flags), 1) & ~rows.first
    account.drop("rows after a loss to follow-up", later.sum())
    unused = (later & rows.acted & ~flags & np.isfinite(rows.rewards)).sum()
    if unused:
        account.warn(
            "much_dropped",
            f"{counted(unused, 'decision is', 'decisions are')} dropped, as {name!r} says that follow-up had stopped "
            "before them. Flag only the row at which it stopped, or all of that subject's rows.",
        )
    return replace(rows, censored=flags, terminals=terminals & ~flags).take(np.flatnonzero(~later))


def _describes_subjects(rows: Rows) -> bool:
    """Whether the flag is repeated on all the decisions of those who were lost."""
    flagged = rows.censored & rows.acted
    repeats = np.bincount(rows.subjects, flagged).max() > 1
    return bool(repeats and rows.censored[rows.of_subjects(flagged) & rows.acted].all())


def _have_ended(rows: Rows) -> np.ndarray:
    """The rows that only pad a record, after a terminal row that is not censored."""
    ends = rows.terminals & ~rows.censored
    latest = np.maximum.accumulate(np.where(rows.acted | ends | rows.first, np.arange(len(ends)), 0))
    return ends[latest]


def written_at_losses(rows: Rows) -> float:
    """The one outcome that stands beside every lost decision, or NaN. Rewards are still where the table has them."""
    written = np.unique(rows.rewards[rows.censored & rows.acted])
    return float(written[0]) if len(written) == 1 and rows.conventions.reward_at != "next" else np.nan


def spans_before_loss(rows: Rows, written: float, account: Account) -> np.ndarray:
    """The share of its step for which each row could have been lost. For rows with each outcome on its decision.

    Where lost rows say that no event came, the loss followed the step's outcome, and a subject with an event was never
    at risk of it. To have such subjects stand for the lost would add events.
    """
    events = rows.terminals & (rows.rewards != written)
    steps = steps_of(rows.subjects)
    is_event = len(np.unique(rows.rewards[events])) == 1 and (steps[events] < steps[rows.acted].max()).any()
    if np.isnan(written) or not is_event:
        return 1.0 * ~rows.censored
    account.assume(
        f"Lost rows have {rows.conventions.reward!r} {written:g}, so the loss followed a step with no event. "
        "If that is not known, leave their outcome blank."
    )
    return 1.0 * ~(rows.censored | events)


def forget_outcomes(rows: Rows) -> Rows:
    """Whatever stands in for an unknown outcome, for rows whose rewards are still where the table has them."""
    unknown = rows.censored
    if rows.conventions.reward_at == "next":  # beside a decision stands the outcome of the one before
        unknown = unknown & ~rows.acted
    if rows.conventions.reward_at == "end":
        unknown = rows.of_subjects(unknown) & ~rows.at_or_before(rows.terminals)
    return replace(rows, rewards=np.where(unknown, np.nan, rows.rewards))


def steps_to_loss(rows: Rows) -> np.ndarray:
    """Whether a row's step leads from a last decision towards a row that only records the loss."""
    decisions = rows.acted & (rows.known | ~rows.censored)
    decides_again = on_next_row(rows.at_or_before(decisions))
    return rows.of_subjects(rows.censored) & ~rows.last & ~decides_again & rows.at_or_after(decisions)


def close_losses(rows: Rows, follows: np.ndarray, account: Account) -> tuple[Rows, np.ndarray]:
    """A closing row's flag goes to the decision before it, unless the subject was seen at that decision's next visit.

    Such a visit shows that no event came, and to drop the decision would leave too many events among the rest.
    """
    if not rows.censored.any():
        return rows, follows
    leaving = steps_to_loss(rows)
    last_decisions = leaving & rows.acted
    seen_again = last_decisions & on_next_row(rows.known) & np.isfinite(rows.rewards) & ~rows.hole_after
    if not rows.conventions.stage:
        seen_again &= is_full_step(rows.times, rows.dated, rows.conventions)
    unseen = last_decisions & ~seen_again
    if unseen.any():
        account.assume(
            f"{counted(unseen.sum(), 'loss is on a closing row, and counts', 'losses are on closing rows, and count')} "
            "in the step of the decision before."
        )
    censored = (rows.censored & ~np.roll(leaving, 1)) | unseen | np.roll(seen_again, 1)
    kept = np.flatnonzero(~np.roll(rows.at_or_after(censored), 1) | rows.first)
    rows = replace(rows, censored=censored, rewards=np.where(censored, np.nan, rows.rewards))
    return rows.take(kept), ((follows | seen_again) & ~censored)[kept]


def account_for_losses(rows: Rows, account: Account) -> None:
    """For rows with each outcome on its decision."""
    name = rows.conventions.censored
    if name is False:
        account.assume("Nobody was lost to follow-up.")
    if not name:
        return
    account.drop("decisions whose outcome is censored", (rows.censored & rows.acted).sum())
    account.assume(
        f"Column {name!r} marks {counted(rows.censored.sum(), 'subject')} as lost to follow-up. They would have fared "
        "like those who stayed, given the state and the treatment."
    )
    finished = ~rows.of_subjects(rows.censored | rows.terminals)
    endings = np.unique(rows.rewards[rows.terminals])
    only_events = len(endings) == 1 and endings[0] not in rows.rewards[~rows.terminals]
    if rows.censored.any() and only_events and not finished.any():
        account.warn(
            "much_dropped",
            f"Every subject is censored or has the event, so in the end it seems to come to all. Leave {name!r} "
            "false for those who completed the study, or use `read_survival`.",
        )
