"""What is known of a person's insulin, which lets their log be replayed under other doses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ptlearn.data.trajectories import Trajectories
from ptlearn.data.treatment import Treatment
from ptlearn.errors import DataError

LOW, HIGH = 70, 180  # mg/dL, the ends of the target range
NO_DOSE_AT = 80.0  # mg/dL and below, whatever is about to be eaten
# A policy that adjusts doses adds none there, as people do dose for a meal at 75. This low, it takes theirs too.
NEVER_A_DOSE_AT = 54.0
PLANNED = "planned_dose"
RECENT_HOURS = 4  # an older bolus has mostly worn off, so the state's recent_insulin leaves it out
USUAL_DURATION = 6.0  # hours
_DELAY, _PEAK = 10, 75  # minutes. With that duration, they are Loop's preset for rapid-acting insulin in adults.
_DRIFT = 7 * 60  # minutes in which lowered glucose drifts 63% of the way back, as the body's own balance restores it
_FOLLOWED = 24 * 60  # minutes, after which a dose has no effect to speak of
_LEAST_LOWERING = 3  # mg/dL a unit, in the second to fourth hours: less than in anyone who takes insulin


def boluses_every(minutes: float) -> Treatment:
    return Treatment(
        withheld={"glucose": NO_DOSE_AT},
        name="Insulin",
        dose_name="bolus",
        lasts=RECENT_HOURS,
        period="hours",
        steps_per_period=60 / minutes,
        least_effect=_LEAST_LOWERING,
        why_confounded=(
            "People dose when they eat or see a rise coming. To learn from this log, give the mg/dL by which one unit "
            "lowers this person's glucose, as in sensitivity=40."
        ),
        cure="To learn from this log, give the mg/dL by which one unit lowers glucose, as in sensitivity=40.",
    )


def time_in_ranges(glucose: np.ndarray, doses: np.ndarray, interval: float) -> dict[str, float]:
    """From the mean glucose and the dose in each of some intervals of that many minutes."""
    below, above = float((glucose < LOW).mean()), float((glucose > HIGH).mean())
    units = float(doses.mean()) * 24 * 60 / interval
    return {"in_range": 1 - below - above, "below_70": below, "above_180": above, "units_a_day": units}


def daily_profile(glucose: np.ndarray, hours: np.ndarray) -> dict[str, list[float]]:
    """Percentiles of glucose in each hour of the day that has any. `glucose` is (N, ...) and `hours` is (N,)."""
    known, percents = np.unique(hours.astype(int)), (5, 25, 50, 75, 95)
    by_hour = np.array([np.percentile(glucose[hours.astype(int) == hour], percents) for hour in known]).round(1)
    return {"hours": (known + 0.5).tolist(), **dict(zip(map(str, percents), by_hour.T.tolist(), strict=True))}


def glycaemic_reward(glucose: np.ndarray) -> np.ndarray:
    """Minus Rodbard's index of glycaemic control, for glucose g in mg/dL. It is 0 from 80 to 140.

    reward = -(max(g - 140, 0)^1.35 + max(80 - g, 0)^2) / 30
    """
    return -(np.maximum(glucose - 140, 0) ** 1.35 + np.maximum(80 - glucose, 0) ** 2) / 30


def activity(minutes: np.ndarray, duration: float) -> np.ndarray:
    """The share of a dose that acts in each minute after it is given, for a `duration` in minutes.

    This is Dragan Maksimovic's exponential model, as used by Loop and OpenAPS.
    """
    tau = _PEAK * (1 - _PEAK / duration) / (1 - 2 * _PEAK / duration)
    rise = 2 * tau / duration
    scale = 1 / (1 - rise + (1 + rise) * np.exp(-duration / tau))
    t = np.clip(minutes - _DELAY, 0, duration)
    return scale / tau**2 * t * (1 - t / duration) * np.exp(-t / tau)


@dataclass(frozen=True, eq=False)
class Insulin:
    """How a bolus acts on one person, and when each row of their log took place.

    Attributes:
        sensitivity: the mg/dL by which one unit lowers glucose, at the deepest point.
        duration: the hours for which a dose is active.
        interval: the minutes between decisions.
        times: (N,), each row's time, counted in intervals. It links rows across midnight, and measures holes.
    """

    sensitivity: float
    duration: float
    interval: float
    times: np.ndarray

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, times=self.times[rows])

    def joined(self, others: Sequence[Self]) -> Self:
        times = np.concatenate([each.times for each in (self, *others)])
        if len(np.unique(times)) < len(times):
            raise DataError(
                "These glucose logs overlap in time. Give all the files to one reader, which counts each once."
            )
        return replace(self, times=times)

    def settings(self) -> dict[str, float]:
        return {"sensitivity": self.sensitivity, "insulin_duration": self.duration}

    @property
    def recent_steps(self) -> int:
        return max(1, int(RECENT_HOURS * 60 // self.interval))

    def hours(self) -> np.ndarray:
        """The time of day at which each row's interval starts, (N,)."""
        return self.times * self.interval / 60 % 24

    def lowering(self) -> np.ndarray:
        """The mg/dL by which one unit, given as an interval starts, lowers its mean glucose and each later one's."""
        minutes = np.arange(_FOLLOWED) + 0.5
        remaining = np.exp(-minutes / _DRIFT)
        curve = remaining * np.cumsum(activity(minutes, 60 * self.duration) / remaining)
        steps = (minutes // self.interval).astype(int)
        return self.sensitivity * np.bincount(steps, curve / curve.max()) / np.bincount(steps)


def insulin_of(data: Trajectories) -> Insulin:
    if not isinstance(data.insulin, Insulin):
        raise DataError("Only a glucose log that was read with a sensitivity can be replayed.")
    return data.insulin
