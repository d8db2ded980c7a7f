"""The report's tables as data frames, with every digit."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ptlearn.data.trajectories import Trajectories, check_data
from ptlearn.evaluation.assessment import Assessment
from ptlearn.ope.interval import Estimate
from ptlearn.policy import Policy
from ptlearn.report.cohort import Cohort
from ptlearn.report.findings import Details, curves_in, details_of, outcomes_in, overlap_in
from ptlearn.report.measures import outcome_name
from ptlearn.report.verdict import Comparison, comparisons, saved_assessment

Rows = list[dict[str, Any]]


def tables(
    policy: Policy, data: Trajectories, *, assessment: Assessment | None = None, scores: Mapping[str, Any] | None = None
) -> dict[str, pd.DataFrame]:
    """Those that apply of "subjects", "first_states", "comparisons", "outcomes", "overlap" and "curves".

    The arguments are those of `write_report`. A figure that is unknown or unbounded is NaN.
    """
    assessment = assessment or saved_assessment(policy)
    cohort, details = Cohort(check_data(data)), details_of(assessment)
    found = {
        "subjects": _subjects(cohort),
        "first_states": _first_states(cohort),
        "comparisons": _comparisons(comparisons(assessment, scores, data.conventions)),
        "outcomes": _outcomes(assessment, data) if assessment else [],
        "overlap": _overlap(details),
        "curves": _curves(details),
    }
    return {name: pd.DataFrame(rows) for name, rows in found.items() if rows}


def _group_names(cohort: Cohort) -> list[str]:
    return ["all", *(f"first treatment {group.name}" for group in cohort.groups[1:])]


def _subjects(cohort: Cohort) -> Rows:
    counts = {
        "Read": [cohort.read],
        **{f"Left out: {what}": [count] for what, count in cohort.left_out.items()},
        "Included": cohort.sizes,
        **cohort.endings,
        **({"Lost to follow-up, of all read": [cohort.lost_in_all]} if cohort.lost_in_all else {}),
    }
    return [
        {"status": status, "group": group, "subjects": count}
        for status, by_group in counts.items()
        for group, count in zip(_group_names(cohort), by_group, strict=False)
    ]


def _first_states(cohort: Cohort) -> Rows:
    rows = []
    for feature in cohort.features:
        summaries = feature.groups, feature.means, feature.deviations, feature.quartiles
        for group, values, mean, deviation, (low, median, high) in zip(_group_names(cohort), *summaries, strict=True):
            row: dict[str, Any] = {"variable": feature.variable, "level": feature.level, "group": group}
            row["subjects"] = len(values)
            row |= dict.fromkeys(["count", "share", "mean", "sd", "q1", "median", "q3"], math.nan)
            if feature.level is None:
                row |= {"mean": mean, "sd": deviation, "q1": low, "median": median, "q3": high}
            else:
                row |= {"count": values.sum(), "share": mean}
            rows.append(row | {"standardised_difference": feature.imbalance if group == "all" else math.nan})
    return rows


def _comparisons(evidence: list[Comparison]) -> Rows:
    return [
        {"policy": regime.name, "kind": regime.kind, "source": each.source, "measure": each.measure}
        | _columns(value=regime.value, gain=regime.gain, learned_gain=regime.learned_gain)
        | {"effective_subjects": regime.effective_subjects}
        for each in evidence
        for regime in each.all_regimes
    ]


def _outcomes(assessment: Assessment, data: Trajectories) -> Rows:
    return [
        {"outcome": outcome_name(each.name, data.conventions, assessment.gamma)}
        | _columns(learned=each.learned, logged=each.logged, difference=each.difference)
        for each in outcomes_in(assessment.details)
    ]


def _overlap(details: Details) -> Rows:
    if not (overlap := overlap_in(details)):
        return []
    totals = {key: value for key, value in overlap._asdict().items() if key != "histogram"}
    bars = len(overlap.histogram)
    return [
        {"probability_from": k / bars, "probability_to": (k + 1) / bars, "share_of_choices": share} | totals
        for k, share in enumerate(overlap.histogram)
    ]


def _curves(details: Details) -> Rows:
    if not (curves := curves_in(details)):
        return []
    return [
        {"policy": name, "time": time, "risk": risk}
        for name, risks in curves.risks.items()
        for time, risk in zip(curves.times, risks, strict=True)
    ]


def _columns(**estimates: Estimate | None) -> dict[str, float]:
    return {
        name + suffix: figure if math.isfinite(figure) else math.nan
        for name, estimate in estimates.items()
        for suffix, figure in zip(("", "_lower", "_upper"), estimate or [math.nan] * 3, strict=True)
    }
