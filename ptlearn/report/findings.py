"""The optional parts of an assessment's details, as typed values. A saved one, or a replay's, may lack any of them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ptlearn.evaluation.assessment import Assessment
from ptlearn.ope.interval import Estimate

Details = Mapping[str, Any]


class Regime(NamedTuple):
    """A way of treating, in the table of comparisons. A gain above 0 is always an improvement."""

    name: str
    kind: str  # "learned", "logged", "fixed", "rule", "baseline" or "against"
    value: Estimate | None
    gain: Estimate | None  # over the logged care
    learned_gain: Estimate | None  # of the learned policy over this one
    effective_subjects: float


class Outcome(NamedTuple):
    name: str
    learned: Estimate | None
    logged: Estimate | None
    difference: Estimate | None


class Overlap(NamedTuple):
    subjects: int
    effective_subjects: float
    unsupported_share: float
    histogram: list[float]


class Curves(NamedTuple):
    times: list[float]
    risks: dict[str, list[float]]


def details_of(assessment: Assessment | None) -> Details:
    return assessment.details if assessment else {}


def regimes_in(details: Details) -> list[Regime]:
    return [
        Regime(
            str(row["name"]),
            row["kind"],
            _estimate(row["value"]),
            _estimate(row.get("gain")),
            _estimate(row.get("learned_gain")),
            _number(row.get("effective_subjects")),
        )
        for row in details.get("comparisons") or []
    ]


def outcomes_in(details: Details) -> list[Outcome]:
    return [
        Outcome(name, _estimate(row["learned"]), _estimate(row["logged"]), _estimate(row["difference"]))
        for name, row in (details.get("also") or {}).items()
    ]


def overlap_in(details: Details) -> Overlap | None:
    if not (found := details.get("overlap")):
        return None
    effective, unsupported = _number(found["effective_subjects"]), _number(found["unsupported_share"])
    return Overlap(found["subjects"], effective, unsupported, list(map(_number, found["histogram"])))


def curves_in(details: Details) -> Curves | None:
    if not (found := details.get("curves")):
        return None
    return Curves(list(found["times"]), {name: list(map(_number, risks)) for name, risks in found["risks"].items()})


def _estimate(saved: Details | None) -> Estimate | None:
    if saved is None:
        return None
    return Estimate(_number(saved["value"]), _number(saved["lower"], -math.inf), _number(saved["upper"], math.inf))


def _number(saved: float | None, unknown: float = math.nan) -> float:
    """JSON has no NaN or infinity, so they come back as None."""
    return unknown if saved is None else float(saved)
