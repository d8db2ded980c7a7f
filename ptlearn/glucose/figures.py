"""A glucose run in the figures that its readers know: time in range, and units."""

from typing import NamedTuple

from ptlearn.data.trajectories import Trajectories
from ptlearn.evaluation.assessment import Assessment
from ptlearn.glucose.insulin import time_in_ranges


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
