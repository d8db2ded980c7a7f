"""How a table of times to an event was put on a grid."""

from dataclasses import dataclass

EVENT, COMPETING = "event", "competing event"  # the keys of `Trajectories.also` that `read_survival` fills


@dataclass(frozen=True)
class Survival:
    """Plain values only: a policy file stores them as JSON.

    Attributes:
        event, end, competing: the columns, as they were given.
        until, every: in the units of the time column, or in days for dates.
        goal: "risk" or "time".
    """

    event: str
    end: str
    until: float
    every: float
    goal: str = "risk"
    competing: str | None = None
