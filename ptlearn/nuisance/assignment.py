"""Telling a treatment that is assigned once, as in a parallel-arm trial, from one that is chosen at each visit."""

from typing import NamedTuple

import numpy as np

from ptlearn.data.batch import Batch

_FEWEST_SUBJECTS = 20  # with fewer, the arms cannot be told from the people in them
_RARE_SWITCHES = 0.1  # as a share of those that independent choices would make
_LEFT_WITHIN_ARMS = 0.3  # of a column's variance


class Assignments(NamedTuple):
    """The choices that the care really made: one a row or, where subjects stay in their arms, one a subject and arm.

    Counted at every visit, a coin toss would look like a firm rule on age and the like, and a few people like many.
    """

    rows: np.ndarray  # where each was made
    of_row: np.ndarray  # which one each row follows

    @classmethod
    def of(cls, subjects: np.ndarray, states: np.ndarray, actions: np.ndarray) -> "Assignments":
        _, firsts, owners = np.unique(subjects, return_index=True, return_inverse=True)
        later = np.delete(np.arange(len(actions)), firsts)
        is_trial = len(firsts) >= _FEWEST_SUBJECTS and _seldom_switch(actions[firsts][owners[later]], actions[later])
        if not is_trial or _names_the_arm(states[later], actions[later]):
            return cls(np.arange(len(actions)), np.arange(len(actions)))
        pairs = np.column_stack([owners, actions])
        _, rows, of_row = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
        return cls(rows, of_row.ravel())

    @classmethod
    def in_batch(cls, batch: Batch) -> "Assignments":
        return cls.of(*(each.cpu().numpy() for each in (batch.subjects, batch.states, batch.actions)))

    def means(self, values: np.ndarray) -> np.ndarray:
        """Of a figure for each row, over each choice's rows."""
        return np.bincount(self.of_row, values) / np.bincount(self.of_row)


def _seldom_switch(first_actions: np.ndarray, later_actions: np.ndarray) -> bool:
    shares = np.bincount(later_actions) / max(len(later_actions), 1)
    by_chance = len(later_actions) * (1 - shares @ shares)
    return bool((later_actions != first_actions).sum() < _RARE_SWITCHES * by_chance)


def _names_the_arm(states: np.ndarray, actions: np.ndarray) -> bool:
    """Whether a column says what the subject is on. Staying on it is then a rule, which first rows would not show."""
    within_arms = sum(np.sum(actions == arm) * states[actions == arm].var(0) for arm in np.unique(actions))
    varies = np.ptp(states, axis=0) > 0
    return bool((within_arms < _LEFT_WITHIN_ARMS * len(states) * states.var(0))[varies].any())
