"""How a table of times to an event was put on a grid."""

from dataclasses import dataclass

import numpy as np

from ptlearn.errors import DataError, check_choice, check_number

EVENT, COMPETING = "event", "competing event"  # the keys of `Trajectories.also` that `read_survival` fills
_ROUNDING = 1e-5  # of a step; a time this near a point of the grid, as 0.1 + 0.2 is to 0.3, lies on it


@dataclass(frozen=True)
class Survival:
    """Plain values only: a policy file stores them as JSON.

    Attributes:
        event, end, competing: the columns, as they were given. A code in a column is written "status=2".
        until, every: in the units of the time column, or in days for dates.
        goal: "risk" or "time".
        start: the time at which the first step begins.
        clock: the state that holds the time at which each step begins.
        from_first_visit: whether each subject's time counts from their own first decision. If not, the clock is on the
            time column's scale, and has its name.
        dated: whether the times were dates.
    """

    event: str
    end: str
    until: float
    every: float
    goal: str = "risk"
    competing: str | None = None
    start: float = 0.0
    clock: str = ""
    from_first_visit: bool = False
    dated: bool = False

    def __post_init__(self) -> None:
        check_choice("goal", self.goal, ["risk", "time"])
        for name in ("until", "every"):
            check_number(name, getattr(self, name))
            object.__setattr__(self, name, float(getattr(self, name)))
        check_number("start", self.start, ends="[)")
        if self.until <= self.start:
            raise DataError(
                f"until={self.until:g} is a time on the table's own scale, where follow-up starts at {self.start:g}. "
                f"For {self.until:g} after that, set until={self.start + self.until:g}."
            )

    @property
    def steps(self) -> int:
        return max(int(np.ceil(self.in_steps(np.array(self.until)))), 1)

    @property
    def grid(self) -> np.ndarray:
        """The time at which each step begins, and then `until`, (steps + 1,)."""
        return np.append(self.start + self.every * np.arange(self.steps), self.until)

    def in_steps(self, times: np.ndarray) -> np.ndarray:
        """How many times `every` has passed since the start."""
        steps = (times - self.start) / self.every
        return np.where(np.abs(steps - steps.round()) < _ROUNDING, steps.round(), steps)

    def step_from(self, times: np.ndarray) -> np.ndarray:
        """The step in which a visit takes effect: the first that does not begin before it."""
        return np.ceil(self.in_steps(times)).clip(0, self.steps).astype(int)

    def place_of(self, times: np.ndarray) -> np.ndarray:
        """Whole steps since the start, plus the share of the one under way. From `until` on, that is `steps`."""
        steps, last = self.in_steps(times), self.steps - 1
        left = float(self.in_steps(np.array(self.until))) - last
        shares = np.where(steps - last > left - _ROUNDING, 1, (steps - last) / max(left, _ROUNDING))
        return np.where(steps > last, last + shares, steps)

    def is_past(self, times: np.ndarray) -> np.ndarray:
        """Whether each time comes after `until`."""
        return times > self.until + _ROUNDING * self.every
