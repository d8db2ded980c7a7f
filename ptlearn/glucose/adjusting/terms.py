"""The parts of a change of dose, and its bounds, for one person."""

from typing import NamedTuple

import numpy as np

from ptlearn.data.trajectories import Trajectories
from ptlearn.glucose.insulin import PLANNED, insulin_of
from ptlearn.policy.guards.adjustment import FACTORS, Ramps, Scale

PERIODS = {"at breakfast": (5, 11), "at midday": (11, 16), "in the evening": (16, 22)}  # hours; the rest is the night
_LEAST, _MOST = 0.5, 1.6  # times the plan, and times the reference
_NOTHING_ADDED_AT = 90  # mg/dL, now or an hour on at this rate
_QUICK_FALL = 30  # mg/dL an hour
_LARGEST_CORRECTION = 120  # mg/dL
_FEWEST_MEALS = 5  # with a bolus, from which the person's own units per gram are known
_OPEN, _STEEP = 1e6, 1e3

Linear = dict[str, float]  # a weight for each column, with "" for the constant
Ramp = tuple[Linear, float, float]


class Term(NamedTuple):
    factors: list[Ramp]
    low: float  # the range of its weight
    high: float


class Terms(NamedTuple):
    names: list[str]
    ramps: Ramps
    bounds: list[tuple[float, float]]
    scale: Scale


def terms_for(data: Trajectories) -> Terms:
    """Each term is in units, and is 0 where it has no bearing. One whose columns the state lacks is left out."""
    insulin, per_gram = insulin_of(data), _units_per_gram(data)
    unit, hourly = 1 / insulin.sensitivity, 60 / insulin.interval
    planned: Ramp = ({PLANNED: 1}, 0, _OPEN)

    def correction(glucose: float, trend: float, above: float, recent: float, plan: float) -> Ramp:
        linear = {"glucose": glucose * unit, "trend": trend * hourly * unit, "": -above * unit}
        return linear | {"recent_insulin": -recent, PLANNED: -plan}, 0, _LARGEST_CORRECTION * unit

    missed: Ramp = ({"coming_meal": per_gram, PLANNED: -2, "recent_insulin": -0.25}, 0, _OPEN)
    late: Ramp = ({"carbs": per_gram, PLANNED: -1, "recent_insulin": -1}, 0, _OPEN)
    no_meal: Ramp = ({"coming_meal": -1, "": 1}, 0, 1)
    needless: Ramp = ({name: -weight for name, weight in correction(1, 1, 150, 0.3, 1)[0].items()}, 0, _OPEN)
    terms = {
        "planned dose": Term([planned], _LEAST - 1, _MOST - 1),
        "planned dose, by glucose": Term([planned, ({"glucose": 0.01, "": -1.4}, -0.6, 1.5)], 0, 0.6),
        "planned dose, by trend": Term([planned, ({"trend": 0.01 * hourly}, -0.6, 0.6)], 0, 1),
        "planned dose with no meal": Term([planned, no_meal], -0.5, 0.3),
        "a needless correction": Term([needless, no_meal, ({PLANNED: _STEEP}, 0, 1)], -1, 0),
        "a meal with no bolus": Term([missed], 0, 1.5),
        "an earlier meal with no bolus": Term([late], 0, 1.5),
        "heading high": Term([correction(1, 1, 150, 0.3, 1)], 0, 1),
        "staying high": Term([correction(1, 0, 180, 0.1, 1)], 0, 1),
        "rising": Term([correction(0, 1, 20, 0.3, 1), ({"glucose": 0.05, "": -6}, 0, 1)], 0, 1),
    }
    if "time_of_day" in data.state_names:
        for name, (start, end) in PERIODS.items():
            since: Ramp = ({"time_of_day": _STEEP, "": 1 - _STEEP * start}, 0, 1)
            until: Ramp = ({"time_of_day": -_STEEP, "": _STEEP * end}, 0, 1)
            terms[f"planned dose {name}"] = Term([planned, since, until], -0.3, 0.3)
    may_add: list[Ramp] = [
        ({"glucose": 1, "": -_NOTHING_ADDED_AT}, 0, 1),
        ({"glucose": 1, "trend": hourly, "": -_NOTHING_ADDED_AT}, 0, 1),
        ({"trend": hourly, "": _QUICK_FALL}, 0, 1),
    ]
    calculated = [[missed], [late], [correction(1, 1, 130, 0.1, 0)]]
    names = data.state_names
    assert data.amounts is not None
    plan, reference, allowed = (_ramps(each, names) for each in ([[planned]], calculated, [may_add]))
    scale = Scale(plan, reference, allowed, _LEAST, _MOST, data.amounts.max())
    ramps = _ramps([each.factors for each in terms.values()], names)
    return Terms(list(terms), ramps, [(each.low, each.high) for each in terms.values()], scale)


def _units_per_gram(data: Trajectories) -> float:
    """The person's own, or 0 if their log does not show it."""
    if "coming_meal" not in data.state_names or data.amounts is None:
        return 0.0
    grams = data.states[:, data.state_names.index("coming_meal")]
    dosed = (grams > 0) & (data.amounts > 0)
    return float(np.median(data.amounts[dosed] / grams[dosed])) if dosed.sum() >= _FEWEST_MEALS else 0.0


def _ramps(terms: list[list[Ramp]], names: list[str]) -> Ramps:
    """A column that the state lacks counts as 0."""
    one: Ramp = ({"": 1}, 1, 1)
    padded = [[*factors, *[one] * (FACTORS - len(factors))] for factors in terms]
    weights = [[[linear.get(name, 0.0) for name in [*names, ""]] for linear, _, _ in factors] for factors in padded]
    return Ramps(
        np.array(weights, dtype=float), np.array([[each[1:] for each in factors] for factors in padded], float)
    )
