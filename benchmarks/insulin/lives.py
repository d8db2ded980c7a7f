"""Virtual people who eat, wear a sensor and dose by hand, or as a policy advises."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.insulin.bodies import Bodies, parameters

READING_MINUTES = 5
_DAY = 24 * 60
# Each meal's chance, usual hour, spread in hours, and usual grams for an adult.
_MEALS = [(0.95, 7.5, 0.7, 50), (1, 12.5, 0.7, 70), (1, 19, 0.8, 80), (0.4, 16, 0.7, 20), (0.3, 21.5, 0.5, 20)]
_FULL_PORTION = 70  # kg; lighter people eat less
_HIGH, _TARGET = 200, 140  # mg/dL above which people correct, and at which they aim
_PATIENCE = 120  # minutes after a bolus before they think of correcting
# Everyone treats a deep low, and does not log it. Without that, the model can fall to zero and never recover.
_VERY_LOW, _RESCUE_GRAMS, _RESCUE_MINUTES = 54, 15, 20


class Habits(NamedTuple):
    dose: float  # as a share of what the counted carbohydrate calls for
    forgets: float  # the share of meals with no bolus
    corrects: float  # the chance of correcting a high, each hour
    miscounts: float  # the spread of the log of counted over true carbohydrate
    unlogged: float  # the share of meals left out of the log


HABITS = {
    "too little": Habits(dose=0.7, forgets=1 / 7, corrects=0.3, miscounts=0.25, unlogged=0.2),
    "careful": Habits(dose=0.9, forgets=0.02, corrects=0.7, miscounts=0.1, unlogged=0.02),
    "too much": Habits(dose=1.2, forgets=0.05, corrects=0.7, miscounts=0.25, unlogged=0.1),
}


class Life(NamedTuple):
    """Lives that differ only in `advised` have the same meals and the same sensor noise."""

    person: str
    habits: str
    seed: int
    advised: bool = False
    adjusts: bool = False  # whether the advice changes their own doses, and does not replace them


class Record(NamedTuple):
    """Each array is (readings, lives), with a row for every five minutes."""

    glucose: np.ndarray  # the truth
    sensor: np.ndarray
    boluses: np.ndarray
    logged_carbs: np.ndarray


Adviser = Callable[[pd.DataFrame], np.ndarray]  # from a state for each life to its dose


def live(lives: Sequence[Life], days: int, adviser: Adviser | None = None) -> Record:
    """Advised lives take the adviser's dose on the hour, and no other.

    One that adjusts goes on by hand, and adds the advised change to the hour's first bolus or meal, if there is one.
    """
    names = [life.person for life in lives]
    bodies, settings = Bodies(names), parameters("Quest").loc[names]
    chances = [_chances(life, days, weight) for life, weight in zip(lives, bodies.p.BW, strict=True)]
    eaten, counted, logged, corrects, noise = np.stack(chances, -1)
    replaced, adjusted = (np.array([life.advised and life.adjusts == each for life in lives]) for each in (False, True))
    hour, owed, due = 60 // READING_MINUTES, np.zeros(len(lives)), np.zeros(len(lives), dtype=int)
    meal_doses = counted / settings["CR"].to_numpy()
    sensitivity = settings["CF"].to_numpy()
    record = Record(np.zeros_like(eaten), np.zeros_like(eaten), np.zeros_like(eaten), logged)
    for now in range(len(eaten)):
        record.glucose[now] = bodies.glucose
        record.sensor[now] = sensor = np.clip(bodies.glucose + noise[now], 40, 400).round()
        waited = ~record.boluses[max(0, now - _PATIENCE // READING_MINUTES) : now].any(0)
        correction = waited * (sensor > _HIGH) * (sensor - _TARGET) / sensitivity
        record.boluses[now] = ~replaced * (meal_doses[now] + corrects[now] * correction).round(1)
        if adviser and now >= 2 * hour and now % hour == 0:
            coming = slice(now, now + hour)
            planned = (meal_doses[coming].sum(0) + corrects[coming].any(0) * correction).round(1)
            advice = adviser(_states(record, now).assign(planned_dose=planned))
            record.boluses[now] += replaced * advice
            owed, due = adjusted * (advice - planned), now + (meal_doses[coming] + logged[coming] > 0).argmax(0)
        record.boluses[now] = (record.boluses[now] + owed * (due == now)).clip(min=0)
        rescued = (sensor < _VERY_LOW) & (now % (_RESCUE_MINUTES // READING_MINUTES) == 0)
        bodies.live_a_minute(eaten[now] + _RESCUE_GRAMS * rescued, record.boluses[now])
        for _ in range(READING_MINUTES - 1):
            bodies.live_a_minute(0, 0)
    return record


def _chances(life: Life, days: int, weight: float) -> np.ndarray:
    """At each reading: grams eaten, dosed for and logged; whether a high is corrected; and the sensor's error."""
    habits = HABITS[life.habits]
    rng = np.random.default_rng([life.seed, *life.person.encode()])
    eaten, counted, logged = np.zeros((3, days * _DAY // READING_MINUTES))
    for chance, hour, spread, grams in _MEALS:
        minutes = _DAY * np.arange(days) + 60 * rng.normal(hour, spread, days).clip(0, 23.9)
        when = (minutes // READING_MINUTES).astype(int)
        size = (rng.random(days) < chance) * grams * min(1, weight / _FULL_PORTION) * rng.lognormal(0, 0.25, days)
        guess = (size * rng.lognormal(0, habits.miscounts, days)).round()
        eaten[when] += size
        counted[when] += guess * habits.dose * (rng.random(days) >= habits.forgets)
        logged[when] += guess * (rng.random(days) >= habits.unlogged)
    corrects = rng.random(len(eaten)) < habits.corrects * READING_MINUTES / 60
    return np.array([eaten, counted, logged, corrects, _sensor_noise(len(eaten), rng)])


def _sensor_noise(readings: int, rng: np.random.Generator) -> np.ndarray:
    """simglucose's Dexcom: a Johnson transform of an autoregression in steps of 15 minutes."""
    sensor = parameters("sensor_params").loc["Dexcom"].to_dict()
    steps = np.arange(readings) * READING_MINUTES / 15
    walk = lfilter([sensor["PACF"]], [1, -sensor["PACF"]], rng.normal(size=int(steps[-1]) + 2))
    noise = sensor["xi"] + sensor["lambda"] * np.sinh((walk - sensor["gamma"]) / sensor["delta"])
    return np.interp(steps, np.arange(len(noise)), noise)


def _states(record: Record, now: int) -> pd.DataFrame:
    """Every state that the readers define, worked out afresh from what the person has logged."""
    hour = 60 // READING_MINUTES
    glucose = record.sensor[now - hour : now].mean(0)
    return pd.DataFrame(
        {
            "glucose": glucose,
            "carbs": record.logged_carbs[now - hour : now].sum(0),
            "trend": glucose - record.sensor[now - 2 * hour : now - hour].mean(0),
            "coming_meal": record.logged_carbs[now : now + hour].sum(0),
            "recent_insulin": record.boluses[max(0, now - 4 * hour) : now].sum(0),
            "time_of_day": now // hour % 24,
        }
    )


def write_files(record: Record, life: int, folder: Path) -> list[Path]:
    """One life's glucose, bolus and meal files."""
    folder.mkdir(parents=True, exist_ok=True)
    times = pd.date_range("2024-01-01", periods=len(record.sensor), freq=f"{READING_MINUTES}min", name="time")
    signals = {"glucose": record.sensor, "bolus": record.boluses, "carbs": record.logged_carbs}
    for name, values in signals.items():
        series = pd.Series(values[:, life], times, name=name)
        series[series > 0].to_csv(folder / f"{name}.csv")
    return [folder / f"{name}.csv" for name in signals]
