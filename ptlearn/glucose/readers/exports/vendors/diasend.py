"""Diasend: a workbook with a sheet for the meter, one for the sensor, and one for insulin and carbohydrate."""

from functools import partial

from ptlearn.glucose.readers.exports import kinds
from ptlearn.glucose.readers.exports.events import amounts
from ptlearn.glucose.readers.exports.layout import UNIT, Layout, Pick, Rows


def _prepare(rows: Rows) -> None:
    """The bolus volume is the total. Where it is blank, the parts serve."""
    parts = amounts(rows, "immediate").add(amounts(rows, "extended"), fill_value=0)
    rows.put_dose(parts, where=rows["bolus"] == "")
    if "meals" in rows.headers:
        rows["no_meal"] = rows["no_meal"].mask(rows["bolus"] != "", "0")  # the pump was in use, so its log was kept


# The meter's sheet and the sensor's have the same header.
_glucose = partial(Layout, "Diasend", {"time": "time", "glucose": UNIT}, ["time", "glucose"])
LAYOUTS = [
    _glucose(picks=[Pick(kinds.METER, "glucose")], sheet="name and glucose"),
    _glucose(picks=[Pick(kinds.READING, "glucose")], sheet="cgm"),
    Layout(
        "Diasend",
        columns={
            "time": "time",
            "basal": "basal amount u h",
            "detail": "bolus type",
            "bolus": "bolus volume u",
            "immediate": "immediate volume u",
            "extended": "extended volume u",
            "meals": "carbs g",
        },
        needs=["time", "bolus", "basal"],
        picks=[
            Pick(kinds.BASAL, "basal"),
            Pick(kinds.LONG_ACTING, "bolus", {"detail": kinds.SLOW_INSULIN}),
            Pick(kinds.PRIMING, "bolus", {"detail": "prim.*"}),
            Pick(kinds.BOLUS, "bolus"),
            Pick(kinds.BOLUS, "bolus", {"detail": "normal|combination"}, blank=True),
            Pick(kinds.MEAL, "meals"),
            Pick(kinds.MEAL, "no_meal"),
        ],
        prepare=_prepare,
    ),
]
