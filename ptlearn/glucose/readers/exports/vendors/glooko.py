"""Glooko: a zip with a file for each kind of record. Their columns keep one order in every language."""

from functools import partial

from ptlearn.glucose.readers.exports import kinds
from ptlearn.glucose.readers.exports.events import amounts
from ptlearn.glucose.readers.exports.layout import UNIT, Layout, Pick, Rows

# Readings beyond the sensor's range are written as 1 and 2001 mg/dL, or as those in mmol/L.
_CODES = {"Low": r"1([.,]0+)?|0[.,]10*", "High": r"2001([.,]0+)?|111[.,]10*"}


def _read_codes(rows: Rows) -> None:
    for limit, code in _CODES.items():
        rows["glucose"] = rows["glucose"].mask(rows.where(glucose=code), limit)


def _add_parts(rows: Rows) -> None:
    """The insulin delivered is the total. Where it is blank, the parts serve."""
    total = amounts(rows, "initial").add(amounts(rows, "extended"), fill_value=0)
    rows.put_dose(total, where=rows["bolus"] == "")


def _person(rows: Rows) -> str:
    return rows.title_cell(0, 0).partition(":")[2]


_glooko = partial(Layout, "Glooko", person=_person)
_TIME = {"time": "timestamp | zeitstempel"}
_KIND = {"kind": "insulin type?"}
_SERIAL = r"\w* seri \w*"
_CARBS = "(carbs|kh) g"
LAYOUTS = [
    _glooko(
        _TIME | {"glucose": f"cgm (glucose value | glukosewert) {UNIT}"},
        needs=["time", "glucose"],
        shape=rf"\w+, \w*(cgm|mcg|mgc)\w*{UNIT}, {_SERIAL}",
        order=["time", "glucose"],
        picks=[Pick(kinds.READING, "glucose")],
        prepare=_read_codes,
    ),
    _glooko(
        _TIME
        | _KIND
        | {
            "bolus": "insulin delivered u | abgegebenes insulin e",
            "initial": "initial delivery u | anfangliche abgabe e",
            "extended": "extended delivery u | verzogerte abgabe e",
            "meals": "carbs input g | kohlenhydrataufnahme g",
        },
        # The basal file has a column of insulin delivered too.
        needs=["time", "bolus", "meals|initial"],
        shape=rf"\w+, \w*insulin\w*, \w+{UNIT}, \w+g, (\w+,){{4}} {_SERIAL}",
        order=["time", "kind", "", "meals", "", "bolus", "initial", "extended"],
        picks=[
            Pick(kinds.LONG_ACTING, "bolus", {"kind": "long.?acting|langwirk.*|basal"}),
            Pick(kinds.BOLUS, "bolus"),
            Pick(kinds.BOLUS, "bolus", {"kind": ".+", "meals": r"[0.,]*"}, blank=True),
            Pick(kinds.MEAL, "meals"),
        ],
        prepare=_add_parts,
    ),
    _glooko(
        _TIME | _KIND | {"name": "name", "bolus": "value | wert"},
        needs=["time", "name", "bolus", "kind"],
        picks=[
            Pick(kinds.LONG_ACTING, "bolus", {"kind": kinds.SLOW_INSULIN}),
            Pick(kinds.LONG_ACTING, "bolus", {"name": kinds.SLOW_INSULIN}),
            Pick(kinds.BOLUS, "bolus", {"kind": kinds.FAST_INSULIN}, blank=True),
            Pick(kinds.BOLUS, "bolus", {"name": kinds.FAST_INSULIN}, blank=True),
            Pick(kinds.OTHER_INSULIN, "bolus"),
        ],
    ),
    _glooko(
        _TIME | {"detail": "name", "meals": _CARBS, "fat": "fat | fett"},
        needs=["time", "detail", "meals", "fat"],
        picks=[Pick(kinds.MEAL, "meals", blank=True)],
    ),
    _glooko(
        {}, needs=[], shape=f"({_TIME['time']}), {_CARBS}", order=["time", "meals"], picks=[Pick(kinds.MEAL, "meals")]
    ),
    _glooko(
        _TIME | _KIND | {"rate": "rate", "bolus": "insulin delivered u | abgegebenes insulin e"},
        needs=["time", "kind", "rate"],
        picks=[Pick(kinds.BASAL, "bolus", blank=True)],
    ),
    _glooko(
        _TIME | {"meter": f"(glucose value | glukosewert) {UNIT}", "manual": r"manual reading | manuell \w+"},
        needs=["time", "meter", "manual"],
        picks=[Pick(kinds.METER, "meter")],
    ),
    _glooko(
        _TIME | {"other": r"total bolus u | bolus gesamt \w | alarm (event|ereignis)"},
        needs=["time", "other"],
        picks=[],
    ),
]
