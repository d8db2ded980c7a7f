"""Fitting rewards that lie far from 0 as if they lay around it.

Where every step has the same discount, a constant added to the rewards adds a constant to Q and changes no choice.
But solvers start near 0, shrink towards it and round in proportion to what they hold, so they must not see it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ptlearn.data.trajectories import Trajectories
from ptlearn.policy.actor import Actor
from ptlearn.policy.guards.penalties import Ceiling

_FAR = 5  # standard deviations. Nearer rewards reach a loss, and the paper's solver, as they were logged.


class Origin(NamedTuple):
    """What a fit takes off each reward, and what that takes off each value."""

    reward: float = 0.0
    value: float = 0.0

    @classmethod
    def of(cls, data: Trajectories, discount: float, always: bool = False) -> "Origin":
        discounts, mean = discount * ~data.terminals, float(data.rewards.mean())
        if np.ptp(discounts) or not np.ptp(data.rewards) or not (always or abs(mean) > _FAR * data.rewards.std()):
            return cls()
        return cls(mean, mean / (1 - float(discounts[0])))


def raise_values(actor: Actor, by: float) -> None:
    actor.level = actor.level + by
    for ceiling in actor.guards_of(Ceiling):
        ceiling.highest = ceiling.highest + by


@contextmanager
def values_raised(actor: Actor, by: float) -> Iterator[None]:
    """Afterwards the actor is as it was, to the last bit."""
    level, ceilings = actor.level, [(each, each.highest) for each in actor.guards_of(Ceiling)]
    raise_values(actor, by)
    try:
        yield
    finally:
        actor.level = level
        for ceiling, highest in ceilings:
            ceiling.highest = highest
