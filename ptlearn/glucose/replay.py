"""A glucose log lived again under other doses.

Insulin's effect is nearly additive, so the logged glucose still holds every meal, run and illness, logged or not:

    glucose(t) = logged glucose(t) - sum over k of lowering(k) (dose - logged dose)(t - k)
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ptlearn.data.trajectories import Trajectories
from ptlearn.glucose.insulin import insulin_of

# The log is replayed in stretches side by side. Each starts early, so that it inherits the doses before it.
_STRETCH_DAYS = 3
_LEAD_IN_DAYS = 1

Doser = Callable[[int, np.ndarray], np.ndarray]  # from a step and states (replays, stretches, d) to doses in units


class Course(NamedTuple):
    """What happened in each replay. The arrays are (steps, replays, stretches), and `states` has d more."""

    states: np.ndarray
    doses: np.ndarray
    glucose: np.ndarray  # over the interval after each decision


class Replay:
    """The rows of a log, laid out by the clock. In a hole the logged doses stand, and earlier changes wear off.

    Attributes:
        rows: (steps, stretches), the row of the data at each place, or -1 in a hole.
        counted: (steps, stretches), true at one place for each time in the log.
        glucose: (steps, stretches), as logged, over the interval after each decision.
        follows: (steps, stretches), false where a memory starts afresh, as `Trajectories.follows` is.
    """

    def __init__(self, data: Trajectories, stretch_days: int = _STRETCH_DAYS) -> None:
        self.insulin = insulin_of(data)
        assert data.amounts is not None
        self.lowering = self.insulin.lowering()
        self.columns = {name: j for j, name in enumerate(data.state_names)}
        day = round(24 * 60 / self.insulin.interval)
        lead_in, stretch = _LEAD_IN_DAYS * day, stretch_days * day

        times, first_rows, time_of_row = np.unique(self.insulin.times, return_index=True, return_inverse=True)
        places = np.append(0, np.diff(times).clip(max=len(self.lowering)).cumsum())  # longer holes change nothing
        stretches = places[-1] // stretch + 1
        line = np.full(lead_in + stretches * stretch, -1)
        line[lead_in + places] = first_rows
        self.rows = line[np.arange(lead_in + stretch)[:, None] + stretch * np.arange(stretches)]
        self.counted = (self.rows >= 0) & (np.arange(len(self.rows)) >= lead_in)[:, None]
        self.follows = (self.rows >= 0) & data.follows[self.rows]
        self._steps = lead_in + places[time_of_row] % stretch
        self._stretches = places[time_of_row] // stretch

        self._states = data.states[self.rows]
        self._doses = data.amounts[self.rows]
        self.glucose = data.next_states[self.rows, self.columns["glucose"]]

    def run(self, doser: Doser, strengths: np.ndarray) -> Course:
        """One replay for each of `strengths`, which say how many times the stated sensitivity the true one is."""
        steps, stretches = self.rows.shape
        shape = (steps, len(strengths), stretches)
        states, doses = np.empty((*shape, len(self.columns))), np.empty(shape)
        changes, fall = np.zeros(shape), np.zeros(shape)
        for step in range(steps):
            states[step] = self._states[step]
            self._shift(states[step], changes[:step], fall[:step])
            doses[step] = doser(step, states[step])
            changes[step] = (doses[step] - self._doses[step]) * (self.rows[step] >= 0)
            acting = changes[max(0, step + 1 - len(self.lowering)) : step + 1]
            fall[step] = strengths[:, None] * np.tensordot(self.lowering[: len(acting)][::-1], acting, 1)
        return Course(states, doses, self.glucose[:, None] - fall)

    def _shift(self, states: np.ndarray, changes: np.ndarray, fall: np.ndarray) -> None:
        """Bring the logged states up to date with the changes of dose so far, and the fall that they caused."""
        last, before = fall[-1:].sum(0), fall[-2:-1].sum(0)
        shifts = {
            "glucose": -last,
            "trend": before - last,
            "recent_insulin": changes[-self.insulin.recent_steps :].sum(0),
        }
        for name, shift in shifts.items():
            if name in self.columns:
                states[..., self.columns[name]] += shift

    def in_log_order(self, values: np.ndarray) -> np.ndarray:
        """A part of a `Course` as (N, replays, ...), in the order of the data."""
        return values[self._steps, :, self._stretches]

    def logged_glucose(self) -> np.ndarray:
        """Over the interval after each decision, (N,)."""
        return self.glucose[self._steps, self._stretches]
