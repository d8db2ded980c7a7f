"""Dexcom Clarity: one table, whose first rows hold the person, the devices and the alert levels."""

from ptlearn.glucose.readers.exports import kinds
from ptlearn.glucose.readers.exports.layout import UNIT, Layout, Pick, Rows

_SENSOR = "egv|egw|vge"


def _fill_limits(rows: Rows) -> None:
    """A copy saved with numbers only has lost Low and High from the glucose column, but not from the subtype."""
    lost = rows.where(kind=_SENSOR, subkind="low|high|niedrig|hoch", glucose="")
    rows["glucose"] = rows["glucose"].mask(lost, rows["subkind"])


def _person(rows: Rows) -> str:
    return " ".join(rows["person"][rows.where(kind="(first|last|vor|nach) ?name")])


LAYOUTS = [
    Layout(
        "Dexcom Clarity",
        columns={
            "time": r"\w+ thh mm ss or time stamp \w*",
            "kind": "event type | ereignis (art|typ) | tipo de evento",
            "subkind": "event subtype | ereignis unter (art|typ) | subtipo de evento",
            "person": "patient (en)? info",
            "glucose": f"(glucose value | glukosewert | (valor|nivel) de glucosa) {UNIT}?",
            "bolus": r"(insulin value | insulinwert | (valor|nivel) de insulina) \w*",
            "meals": r"(carb value | kohlenh \w* wert | (valor|nivel) de carb) \w*",
        },
        needs=["time", "kind", "glucose"],
        shape=rf"\w*, \w+thhmmss, (\w+,){{5}} \w+{UNIT} (,\w+){{6}}",
        order=["", "time", "kind", "subkind", "person", "", "", "glucose", "bolus", "meals"],
        picks=[
            Pick(kinds.READING, "glucose", {"kind": _SENSOR}, blank=True),
            Pick(kinds.METER, "glucose", {"kind": "[ck]alib.*"}),
            Pick(kinds.LONG_ACTING, "bolus", {"kind": "insulin.*", "subkind": kinds.SLOW_INSULIN}, blank=True),
            Pick(kinds.BOLUS, "bolus", {"kind": "insulin.*", "subkind": f"|{kinds.FAST_INSULIN}"}, blank=True),
            Pick(kinds.OTHER_INSULIN, "bolus"),
            Pick(kinds.MEAL, "meals", {"kind": "carb.*|kohlenh.*"}, blank=True),
            Pick(kinds.MEAL, "meals"),
        ],
        prepare=_fill_limits,
        person=_person,
    )
]
