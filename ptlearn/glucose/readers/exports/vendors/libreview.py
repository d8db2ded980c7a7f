"""Abbott LibreView: one table under a title, with a column for each kind of record."""

import re

import pandas as pd

from ptlearn.glucose.readers.exports import kinds
from ptlearn.glucose.readers.exports.events import amounts
from ptlearn.glucose.readers.exports.layout import ANYTHING, UNIT, Layout, Pick, Rows

_PARTS = ["meal_part", "correction_part", "changed_part"]


def _add_parts(rows: Rows) -> None:
    """A reader's calculator gives a dose in parts, which serve where the total is blank."""
    total = pd.concat([amounts(rows, part) for part in _PARTS], axis=1).sum(axis=1, min_count=1)
    rows.put_dose(total, where=rows["bolus"] == "")


def _person(rows: Rows) -> str:
    """A clinic's copy names the patient on its second line, and the clinician on its first."""
    if re.search(r"\d", rows.title_cell(1, 1)):
        return rows.title_cell(1, 0)
    return rows.title_cell(0, 4)


LAYOUTS = [
    Layout(
        "LibreView",
        columns={
            "time": r"\w* (timestamp | zeitstempel | sello de tiempo | horodatage) \w* or time|uhrzeit|hora|heure",
            "kind": "record type | aufzeichnungstyp | tipo de registro | type d enregistrement",
            "glucose": rf"(histori \w+ | glukosewert verlauf) {UNIT}? ",
            "scan": rf"(\w* scan \w* | \w* escane \w* | numerisation \w*) {UNIT}",
            "bolus": r"rapid acting insulin (value)? units | schnellwirkendes insulin einheiten"
            "| insuline a action rapide unites | insulina de accion rapida unidades",
            "some_bolus": r"(non numeric rapid | nicht numerisches schnell) \w+"
            r"| insulin \w+ rapid[ea] (sans|no) \w+",
            "meals": "carbohydrates grams | kohlenhydrate gramm | glucides grammes | carbohidratos gramos",
            "slow": "long acting insulin (value)? units | depotinsulin einheiten"
            "| insuline a action (longue|lente) unites | insulina de accion (larga|lenta|prolongada) unidades",
            "strip": rf"\w* (strip|streifen|bandelette|tira) \w* {UNIT}",
            "meal_part": "meal insulin units | mahlzeiteninsulin einheiten",
            "correction_part": "correction insulin units | korrekturinsulin einheiten",
            "changed_part": "user change insulin units | insulin anderung durch anwender einheiten",
        },
        needs=["time", "kind", "glucose"],
        shape=rf"(\w+,){{4}} (\w+{UNIT},){{2}} (\w+,){{8}} \w+{UNIT}, \w+mmoll (,\w+){{3}}",
        order=[
            "",
            "",
            "time",
            "kind",
            "glucose",
            "scan",
            "some_bolus",
            "bolus",
            "",
            "meals",
            "",
            "",
            "slow",
            "",
            "strip",
        ],
        picks=[
            Pick(kinds.READING, "glucose"),
            Pick(kinds.SCAN, "scan"),
            Pick(kinds.METER, "strip"),
            Pick(kinds.LONG_ACTING, "slow"),
            Pick(kinds.BOLUS, "bolus"),
            Pick(kinds.BOLUS, "bolus", {"some_bolus": ANYTHING}, blank=True),
            Pick(kinds.MEAL, "meals"),
            Pick(kinds.MEAL, "meals", {"kind": r"5(\.0)?"}, blank=True),
        ],
        prepare=_add_parts,
        person=_person,
    )
]
