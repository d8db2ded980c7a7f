"""Signs that a table keeps its outcomes in another way than the options say."""

import numpy as np

from ptlearn.data.account import Account
from ptlearn.errors import counted
from ptlearn.readers.study.rows import Rows, on_next_row

_ENOUGH_REPEATS = 10  # a reward can stay the same on fewer rows by chance


def likely_reward_at(rows: Rows) -> str | None:
    """The other `reward_at`, where the blanks among the rewards are those that it would leave."""
    filled = np.isfinite(rows.rewards)
    ends = rows.last | rows.terminals
    if rows.conventions.stage or rows.conventions.reward_at != "row" or not filled.any():
        return None
    starts = rows.first & ~rows.last & rows.acted
    if not filled[~ends].any() and (rows.acted & ~ends).any():
        return "end"
    if starts.sum() > 1 and not filled[starts].any():
        on_most_rows = filled[~rows.first].mean() > 1 / 2
        return "next" if on_most_rows else None
    return None


def warn_of_shape(rows: Rows, reward: str, account: Account) -> None:
    """For rows whose rewards are still where the table has them."""
    if rows.conventions.reward_at == "end":
        return
    if likely_reward_at(rows) == "next":
        account.warn(
            "much_dropped",
            f"Every subject's first decision is dropped, as {reward!r} is blank there. If each reward is written on "
            'the row after its decision, set reward_at="next": as it is, each is paired with the wrong action.',
        )
    filled = np.isfinite(rows.rewards)
    rewards = rows.rewards[filled]
    same_subject = np.diff(rows.subjects[filled]) == 0
    changes = np.diff(rewards) != 0
    repeats = same_subject & (rewards[1:] != 0)
    is_constant = changes.any() and not (changes & same_subject).any() and not rows.conventions.stage
    carried = (carried_events(rows, rows.rewards) & rows.acted).sum()
    if is_constant and repeats.any() and same_subject.sum() >= _ENOUGH_REPEATS:
        account.warn(
            "repeated_outcome",
            f"Column {reward!r} is the same on all of a subject's rows, and counts at every one. If it is how the "
            'subject ended, set reward_at="end", which counts it once.',
        )
    elif carried >= _ENOUGH_REPEATS:
        account.warn(
            "repeated_outcome",
            f"Once {reward!r} is 1 it stays 1, and it counts again at {counted(carried, 'later decision')}. If it "
            "marks an event that happens once, such as a death, leave the later actions and outcomes blank, and name "
            "it in `terminal` too.",
        )


def carried_events(rows: Rows, outcomes: np.ndarray) -> np.ndarray:
    """The rows that repeat a subject's event, where the outcome is 0 or 1 and never goes back to 0."""
    events = outcomes == 1
    later = np.roll(rows.at_or_after(events), 1) & ~rows.first & np.isfinite(outcomes)
    is_flag = np.isin(outcomes[np.isfinite(outcomes)], (0, 1)).all() and (outcomes == 0).any()
    return later & (is_flag and events[later].all())


def warn_of_rows_after_terminal(rows: Rows, follows: np.ndarray, account: Account) -> None:
    count = (rows.terminals & follows & on_next_row(rows.acted & np.isfinite(rows.rewards))).sum()
    if count:
        account.warn(
            "rows_after_terminal",
            f"{counted(count, 'terminal row is', 'terminal rows are')} followed by more decisions of the same subject, "
            "which are read as a new "
            'episode. If the column describes the subject, flag only the last decision, or set reward_at="end".',
        )
