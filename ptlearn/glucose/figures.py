"""A glucose run in the figures that its readers know: time in range, and units."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ptlearn.data.trajectories import Trajectories
from ptlearn.evaluation.assessment import Assessment
from ptlearn.glucose.adjusting.terms import PERIODS
from ptlearn.glucose.evaluator import replayed_doses
from ptlearn.glucose.insulin import daily_profile, insulin_of, time_in_ranges
from ptlearn.policy import Policy

_ROUNDED_TO = 5  # percent
_FEWEST_DOSES = 5
_LEAST_UNITS = 0.1


class GlucoseFigures(NamedTuple):
    interval: float  # minutes
    columns: dict[str, dict[str, float]]  # for the logged care and, if it was replayed, the policy
    sensitivity: float | None  # of the replay


def glucose_figures(data: Trajectories, assessment: Assessment | None) -> GlucoseFigures | None:
    interval = data.conventions.glucose_interval
    if interval is None or data.amounts is None:
        return None
    replay = assessment.details.get("replay") if assessment else None
    if replay:
        columns = {"Logged care": replay["logged"], "Learned policy, replayed": replay["policy"]}
        return GlucoseFigures(interval, columns, replay["sensitivity"])
    logged = time_in_ranges(data.next_states[:, data.state_names.index("glucose")], data.amounts, interval)
    return GlucoseFigures(interval, {"Logged care": logged}, None)


def profiles(data: Trajectories, details: Mapping[str, Any]) -> dict[str, dict[str, list[float]]]:
    """Of the logged care and, if an assessment's `details` hold its replay, of the policy."""
    if not data.insulin:
        return {}
    logged = daily_profile(data.next_states[:, data.state_names.index("glucose")], insulin_of(data).hours())
    replayed = details.get("replay", {}).get("profile")
    return {"logged": logged} | ({"replayed": replayed} if replayed else {})


def changes_in_words(policy: Policy, data: Trajectories) -> list[str]:
    """What a policy that adjusts doses does to them, in a replay of the log."""
    if not (policy.conventions.planned and data.conventions.planned) or data.amounts is None:
        return []
    insulin, planned = insulin_of(data), data.amounts
    added = replayed_doses(policy, data) - planned
    hours, days = insulin.hours(), len(data) * insulin.interval / (24 * 60)
    meals = (
        data.states[:, data.state_names.index("coming_meal")] > 0 if "coming_meal" in data.state_names else planned > 0
    )
    periods = {name: (start <= hours) & (hours < end) for name, (start, end) in PERIODS.items()}
    periods["at night"] = ~np.any(list(periods.values()), axis=0)
    groups = {name: rows & meals for name, rows in periods.items()} | {"for a bolus between meals": ~meals}
    lines = []
    for name, rows in groups.items():
        own = rows & (planned > 0)
        percent = _ROUNDED_TO * round(100 * added[own].sum() / planned[own].sum() / _ROUNDED_TO) if own.any() else 0
        if percent and own.sum() >= _FEWEST_DOSES:
            lines.append(f"About {abs(percent)}% {'more' if percent > 0 else 'less'} {name}.")
    for name, rows in (("for logged meals that had no bolus", meals), ("for high or rising glucose", ~meals)):
        if (units := added[rows & (planned == 0)].sum() / days) >= _LEAST_UNITS:
            lines.append(f"About {units:.1f} units a day {name}, where none was planned.")
    return lines or ["No change to the doses that the person plans."]
