"""Giving each reward and terminal flag to the decision that earned it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.errors import counted
from ptlearn.readers.study.censoring import forget_outcomes
from ptlearn.readers.study.losses import LARGE
from ptlearn.readers.study.rows import Rows, on_next_row


def take_from_end(rows: Rows, reward: str, account: Account) -> Rows:
    """The outcome counts once, on a subject's last row, which is terminal. Earlier decisions earn 0."""
    ends = rows.last | (rows.terminals & on_next_row(rows.acted & ~rows.terminals))
    episodes = pd.Series(rows.rewards).groupby(np.cumsum(ends) - ends)
    earlier = np.count_nonzero(np.nan_to_num(rows.rewards[~ends]))
    outcomes = rows.rewards
    if (episodes.nunique() <= 1).all():
        outcomes = episodes.transform("last").to_numpy()
        if earlier:
            account.assume(f"Column {reward!r} has one value for each subject, which counts once, at the end.")
    elif earlier:
        account.drop("rewards before a subject's last row", earlier)
        account.warn(
            "much_dropped",
            f'With reward_at="end", only the last value of {reward!r} counts, so '
            f"{counted(earlier, 'earlier one is', 'earlier ones are')} dropped. To count every one, set "
            'reward_at="row" or "next", and name a `terminal` column.',
        )
    unknown = (ends & np.isnan(outcomes) & ~rows.censored).sum()
    if unknown:
        account.assume(
            f"{counted(unknown, 'subject has', 'subjects have')} no outcome in {reward!r}, so their follow-up just "
            "stops."
        )
    if unknown > LARGE * ends.sum():
        account.warn(
            "much_dropped",
            f"{unknown:,} of {counted(ends.sum(), 'subject has', 'subjects have')} no outcome, as {reward!r} is blank "
            "on their last row. They may differ from the rest. If they were lost to follow-up, name a column that "
            "says so in `censored`.",
        )
    rewards = np.where(ends, outcomes, np.where(rows.acted, 0, np.nan))
    return replace(rows, rewards=rewards, terminals=ends & np.isfinite(outcomes))


def take_from_next(rows: Rows, account: Account) -> Rows:
    """Each reward moves up a row. A terminal row then holds no decision, as nothing is written after it."""
    account.drop(
        "rewards on first rows, before any decision", np.count_nonzero(np.nan_to_num(rows.rewards[rows.first]))
    )
    flagged_early = rows.terminals & rows.acted & ~rows.last & on_next_row(~rows.acted)
    terminals = (rows.terminals & ~flagged_early) | np.roll(flagged_early, 1)
    rewards = np.where(rows.last | terminals, np.nan, np.roll(rows.rewards, -1))
    # A closing row keeps its reward, which reaches the last decision even across rows with no action.
    closes = terminals & ~rows.first
    rewards[closes] = rows.rewards[closes]
    rewards[on_next_row(closes) & ~closes] = np.nan
    account.drop("last decisions with no reward", (terminals & rows.acted).sum())
    return replace(rows, rewards=rewards, terminals=terminals, actions=np.where(terminals, -1, rows.actions))


def find_closing(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The terminal rows that hold no usable decision, and for each the decision before it, however long ago."""
    positions = np.arange(len(rows.actions))
    before = np.append(-1, np.maximum.accumulate(np.where(rows.acted, positions, -1))[:-1])
    has_earner = (before >= 0) & (rows.subjects[before] == rows.subjects)
    bare = rows.terminals & ~rows.acted & has_earner
    incomplete = rows.terminals & rows.acted & ~(rows.known & np.isfinite(rows.rewards))
    incomplete &= has_earner & ~rows.terminals[before]
    incomplete[before[bare]] = False  # its own closing row is still to come
    closing = np.flatnonzero(bare | incomplete)
    return closing, before[closing]


def place_further(written: Rows, closing: np.ndarray, earners: np.ndarray, account: Account) -> np.ndarray:
    """The further outcomes of rows as they were `written`, each moved as the reward was. A blank stays blank."""
    placed = np.empty_like(written.also)
    reward_at = "row" if written.conventions.stage else written.conventions.reward_at  # stages place their own
    for k, name in enumerate(written.conventions.also):
        rows, notes = replace(written, rewards=written.also[:, k]), Account()
        if reward_at == "end":
            rows = take_from_end(forget_outcomes(rows), name, notes)
            rows.rewards[earners] = np.nan  # only the closing row can say
            account.drop(f"values of {name!r} before a subject's last row", sum(notes.dropped.values()))
        if reward_at == "next":
            rows = take_from_next(rows, notes)
        placed[:, k] = close_episodes(rows, closing, earners, notes).rewards
    return placed


def steps_to_closing(count: int, closing: np.ndarray, earners: np.ndarray) -> np.ndarray:
    """For each of `count` rows, whether its step leads from a last decision towards its closing row."""
    return np.cumsum(np.bincount(earners, minlength=count) - np.bincount(closing, minlength=count)) > 0


def close_episodes(rows: Rows, closing: np.ndarray, earners: np.ndarray, account: Account) -> Rows:
    """A closing row's flag and reward, such as for survival, go to the decision before it."""
    rewards = rows.rewards.copy()
    paying = np.isfinite(rewards[closing])
    earned, firsts = np.unique(earners[paying], return_index=True)  # padding may repeat a closing row
    payers = closing[paying][firsts]
    rewards[earned] = np.nan_to_num(rewards[earned]) + rewards[payers]
    rewards[payers] = np.nan
    account.drop("rewards on rows with no action", np.count_nonzero(np.nan_to_num(rewards[~rows.acted])))
    rewards[closing] = np.nan

    moved = np.count_nonzero(rows.rewards[payers])
    if moved and rows.conventions.reward_at != "next":
        account.assume(f"Rewards on closing rows are added to the decisions before them: {moved:,} in all.")
    account.drop("decisions on closing rows with a blank state or reward", rows.acted[closing].sum())
    terminals = rows.terminals.copy()
    terminals[closing] = False
    terminals[earners] = True
    actions = rows.actions.copy()
    actions[closing] = -1
    return replace(rows, rewards=rewards, terminals=terminals, actions=actions)
