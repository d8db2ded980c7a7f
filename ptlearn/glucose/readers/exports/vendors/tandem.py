"""Tandem t:connect and Tandem Source: tables of readings, basal and boluses, in one file or several."""

import pandas as pd

from ptlearn.glucose.readers.exports import kinds
from ptlearn.glucose.readers.exports.events import amounts
from ptlearn.glucose.readers.exports.layout import UNIT, Layout, Pick, Rows, squash

_ROUNDING = 0.02  # units; each part of a dose is written to two decimals


def _prepare(rows: Rows) -> None:
    _add_extended(rows)
    rows["nearby_units"] = pd.Series(rows.headers.get("target", ""), rows["bolus"].index)


def _is_within(rows: Rows, delivered: pd.Series, extended: pd.Series) -> bool:
    """Some files count the extended part within the insulin delivered, and some beside it.

    The stated split tells, but not for a bolus that was cut short. Then its parts for food and correction tell.
    """
    rows["percent"] = rows["percent"].str.rstrip("% ")
    share = 1 - amounts(rows, "percent") / 100
    by_split = (extended / share).where(rows.where(status="(completed?)?", extended_status="(completed?)?"))
    by_purpose = amounts(rows, "for_food").add(amounts(rows, "for_correction"), fill_value=0)
    for whole, rounding in ((by_split, _ROUNDING / share), (by_purpose, _ROUNDING)):
        within, beside = (
            ((whole - total).abs() < rounding)[extended > 0].sum() for total in (delivered, delivered + extended)
        )
        if within != beside:
            return bool(within > beside)
    return squash(rows.headers.get("kind", "")) == "bolustype"  # as Tandem Source heads it, and counts it


def _add_extended(rows: Rows) -> None:
    delivered, extended = amounts(rows, "bolus"), amounts(rows, "extended")
    parts = pd.concat([delivered, extended], axis=1)
    total = parts.max(axis=1) if _is_within(rows, delivered.fillna(0), extended) else parts.sum(axis=1, min_count=1)
    rows.put_dose(total, where=extended > 0)
    # A bolus with no immediate part has no time of completion for it.
    for role in ("extended_start", "requested"):
        rows["time"] = rows["time"].mask(rows["time"] == "", rows[role])


def _person(rows: Rows) -> str:
    return " ".join(cell for row in rows.title if squash(row[0]) == "patientname" for cell in row[1:])


_TIME = {"time": "event date time"}
LAYOUTS = [
    Layout(
        "Tandem",
        columns=_TIME | {"kind": "description", "glucose": f"readings (cgm bgm)? {UNIT}?"},
        needs=["time", "kind", "glucose"],
        picks=[Pick(kinds.READING, "glucose", {"kind": "egv.*|cgm"}), Pick(kinds.METER, "glucose")],
        person=_person,
    ),
    Layout(
        "Tandem",
        columns={
            "time": "completion date time",
            "requested": "request date time",
            "kind": "description or bolus type",
            "method": "bolus delivery method",
            "bolus": "insulin delivered",
            "extended": "bolex insulin delivered",
            "extended_start": "bolex start date time",
            "status": "completion status desc",
            "extended_status": "bolex completion status desc",
            "for_food": "food delivered",
            "for_correction": "correction delivered",
            "target": f"target bg {UNIT} or bg {UNIT}",
            "percent": "standard percent",
            "meals": "carb size",
            "sensitivity": f"correction factor {UNIT}? u?",
        },
        needs=["time", "bolus", "kind|meals"],
        picks=[
            Pick(kinds.AUTOMATIC, "bolus", {"kind": "auto.*"}),
            Pick(kinds.AUTOMATIC, "bolus", {"method": "auto.*"}),
            Pick(kinds.BOLUS, "bolus"),
            Pick(kinds.BOLUS, "bolus", {"time": r".*\d:\d.*"}, blank=True),
            Pick(kinds.MEAL, "meals"),
        ],
        prepare=_prepare,
        person=_person,
    ),
    Layout(
        "Tandem",
        columns=_TIME | {"meter": f"bg {UNIT}?", "device": "device type"},
        needs=["time", "meter", "device"],
        picks=[Pick(kinds.METER, "meter")],
    ),
    Layout("Tandem", _TIME | {"basal": r"\w* basal \w+"}, needs=["time", "basal"], picks=[Pick(kinds.BASAL, "basal")]),
    Layout("Tandem", _TIME | {"iob": "iob", "event": "event id"}, needs=["time", "iob", "event"], picks=[]),
]
