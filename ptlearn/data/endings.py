"""What the steps after an ending count as."""

from dataclasses import replace

import numpy as np

from ptlearn.data.dropout import steps_of
from ptlearn.data.logged import Data


def with_endings_paid(data: Data, discount: float) -> Data:
    """Each terminal row also earns `after_terminal` for every later step: for ever, or up to the longest record."""
    each_step = data.conventions.after_terminal
    if not each_step or data.conventions.endings_paid:
        return data
    steps = steps_of(data.subjects)
    later = steps.max() - steps if discount == 1 else discount / (1 - discount)
    owed = np.where(data.terminals, later * (-each_step if data.minimise else each_step), 0)
    return replace(data, rewards=data.rewards + owed, conventions=replace(data.conventions, endings_paid=True))
