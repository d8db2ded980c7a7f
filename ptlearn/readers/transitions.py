"""From time-ordered rows to transitions, cut wherever the log has a hole."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ptlearn.data.account import Account
from ptlearn.data.dropout import FollowUp, follow_up_of
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError


def find_usable(
    states: np.ndarray, actions: np.ndarray, rewards: np.ndarray, follows: np.ndarray, terminals: np.ndarray
) -> np.ndarray:
    """The rows that give a transition: complete ones that are terminal, or are followed by a known state."""
    known = np.isfinite(states).all(1)
    return known & (actions >= 0) & np.isfinite(rewards) & (terminals | (follows & np.append(known[1:], False)))


def build_transitions(
    subjects: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    rewards: np.ndarray,
    follows: np.ndarray,
    account: Account,
    terminals: np.ndarray | None = None,
    propensities: np.ndarray | None = None,
    count_losses: bool = True,
    *,
    allowed: np.ndarray | None = None,
    amounts: np.ndarray | None = None,
    censored: np.ndarray | None = None,
    spans: np.ndarray | None = None,
    also: Mapping[str, np.ndarray] | None = None,
    clusters: np.ndarray | None = None,
    **description: Any,
) -> Trajectories:
    """Pair each row with the next, and count the pairs that cannot be used.

    Rows are sorted by subject and time. NaN marks an unknown state or reward, and -1 an unknown action.
    `follows[i]` says that row i + 1 is the very next step after row i. A terminal row needs no next row.
    A reader that has better reasons for the losses counts them itself.
    `allowed` says which actions each row had, (rows, actions), and `amounts` each row's dose before it was binned.
    `censored` marks the rows in whose step follow-up stopped: their reward must be NaN, and they are not terminal.
    One with no action is a visit after which the subject was lost, before any decision.
    `spans` is the share of its step for which each row was followed: by default 0 if censored, and otherwise 1.
    `also` and `clusters` have an entry for each row.
    `description` holds the other fields of `Trajectories`.
    """
    ends = np.zeros(len(subjects), dtype=bool) if terminals is None else terminals
    known = np.isfinite(states).all(1)
    decided = (actions >= 0) & np.isfinite(rewards)
    has_next = follows & np.append(known[1:], False)
    usable = find_usable(states, actions, rewards, follows, ends)

    continues = np.append(subjects[1:] == subjects[:-1], False)
    lost = ~usable & (continues | follows | (ends & decided))
    for what, applies in (
        ("transitions across a skipped visit", ~follows & ~ends),
        ("transitions with an unknown state", ~known | (~has_next & ~ends)),
        ("transitions with an unknown action or reward", ~decided),
    ):
        if count_losses:
            account.drop(what, (lost & applies).sum())
        lost &= ~applies

    account.drop("last decisions with no next state", (decided & ~continues & ~follows & ~ends).sum())
    rows = np.flatnonzero(usable)
    kept, numbers = np.unique(subjects[rows], return_inverse=True)
    account.drop("subjects with no transition", (~continues).sum() - len(kept))
    if not len(rows):
        reasons = "; ".join(f"{count} {what}" for what, count in account.dropped.items())
        raise DataError(f"No transition is left: one needs two complete rows in a row. Dropped: {reasons}.")
    if allowed is not None:
        description["available"] = allowed[rows]
        description["next_available"] = allowed[rows + has_next[rows]] | ~has_next[rows, None]
    if censored is not None:
        account.censored = len(np.unique(subjects[censored]))
        spans = 1.0 * ~censored if spans is None else spans
        description["follow_up"] = _follow_up(subjects, states, actions, usable, censored & known, follows, spans)
    return Trajectories(
        states=states[rows],
        actions=actions[rows].astype(np.int64),
        rewards=rewards[rows],
        next_states=states[rows + has_next[rows]],
        terminals=ends[rows],
        subjects=numbers,
        propensities=None if propensities is None else propensities[rows],
        amounts=None if amounts is None else amounts[rows],
        after_hole=_after_hole(rows, states, numbers),
        account=account,
        also={name: values[rows] for name, values in (also or {}).items()},
        clusters=None if clusters is None else clusters[rows],
        **description,
    )


def _follow_up(
    subjects: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    usable: np.ndarray,
    lost: np.ndarray,
    follows: np.ndarray,
    spans: np.ndarray,
) -> FollowUp:
    """A loss before a decision has a model of its own, as it can depend only on the treatment before."""
    decided = usable | (lost & (actions >= 0))
    after = follow_up_of(*(each[decided] for each in (subjects, states, actions, ~usable, spans)))
    undecided = lost & (actions < 0) & np.roll(usable & follows, 1)
    if not undecided.any():
        return after
    seen = decided | undecided
    previous = np.where(np.diff(subjects[seen], prepend=-1) == 0, np.roll(actions[seen], 1), -1)
    before = follow_up_of(subjects[seen], states[seen], previous, undecided[seen], 1.0 * decided[seen])
    before = before.take(usable[decided])
    return FollowUp(
        after.retention * before.retention, after.whole_step * before.retention, after.lost_next | before.lost_next
    )


def _after_hole(rows: np.ndarray, states: np.ndarray, subjects: np.ndarray) -> np.ndarray | None:
    """Needed only where the states do not show it, being the same on both sides of a hole."""
    after_hole = np.append(False, (np.diff(rows) > 1) & (np.diff(subjects) == 0))
    unseen = after_hole[1:] & (states[rows[1:]] == states[rows[:-1] + 1]).all(1)
    return after_hole if unseen.any() else None
