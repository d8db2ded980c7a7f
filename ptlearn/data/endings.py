"""Endings as a learner should see them: with what follows them, and no more often than they come."""

from dataclasses import replace

import numpy as np

from ptlearn.data.dropout import steps_of
from ptlearn.data.logged import Data, with_rows


def with_endings_paid(data: Data, discount: float) -> Data:
    """Each terminal row also earns `after_terminal` for every later step: for ever, or up to the longest record."""
    each_step = data.conventions.after_terminal
    if not each_step or data.conventions.endings_paid:
        return data
    steps = steps_of(data.subjects)
    later = steps.max() - steps if discount == 1 else discount / (1 - discount)
    owed = np.where(data.terminals, later * (-each_step if data.minimise else each_step), 0)
    return replace(data, rewards=data.rewards + owed, conventions=replace(data.conventions, endings_paid=True))


def with_endings_in_proportion(data: Data) -> Data:
    """Subjects are lost from among those who go on, so endings are seen too often. Learners weight no rows, so some go.

    They are picked at even intervals within each action, which leaves its hazard with no added noise.
    """
    if data.follow_up is None:
        return data
    excess = data.terminals * (1 - data.follow_up.whole_step / data.follow_up.retention)
    order = np.argsort(data.actions, kind="stable")
    kept = np.sort(order[np.diff(np.cumsum(excess[order]).round(), prepend=0) == 0])
    if not len(kept):
        return data
    return replace(with_rows(data, kept, np.unique(data.subjects[kept], return_inverse=True)[1]), follow_up=None)
