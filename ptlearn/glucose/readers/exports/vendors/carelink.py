"""Medtronic CareLink: a table for the pump and one for the sensor, with the same header and one event a row."""

import re

from ptlearn.glucose.readers.exports import kinds
from ptlearn.glucose.readers.exports.layout import ANYTHING, UNIT, Layout, Pick, Rows, squash

_UNMARKED = "Every insulin marker counts as a bolus: CareLink does not say which are long-acting."


def _prepare(rows: Rows) -> None:
    if "meals" in rows.headers:
        rows["no_meal"] = rows["no_meal"].mask(rows["bolus"] != "", "0")  # the pump was in use, so its log was kept
    # Guardian Connect has no pump, and keeps what its user typed as text such as "Insulin: 2,50".
    for role, word in (("bolus", "insulin"), ("meals", "meal")):
        typed = rows["marker"][rows.where(marker=f"{word}.*")].str.extract(r"(\d[\d.,]*)")[0]
        rows[role] = typed.reindex(rows[role].index).fillna(rows[role])
    for limit, state in (("Low", ".*sg.below.*"), ("High", ".*sg.above.*")):
        rows["glucose"] = rows["glucose"].mask(rows.where(glucose="", exception=state), limit)
    _start_square_boluses(rows)


def _start_square_boluses(rows: Rows) -> None:
    """A bolus has a row when it is asked for and one when it ends, which for a square one is hours later."""
    square = rows.table.frame[rows.where(detail=".*square.*", number=ANYTHING)]
    if square.empty:
        return
    # Numbers come round again, so a start is the row next to the end; rows may run either way in time.
    by_number = square.groupby("number")
    nth = square.groupby(["number", square["bolus"] == ""]).cumcount()
    whole = by_number["bolus"].transform(lambda cells: 2 * (cells == "").sum() == len(cells)).astype(bool)
    asked = square[["date", "time"]].where(square["bolus"] == "").groupby([square["number"], nth]).transform("first")
    rows.table.frame.loc[square.index[whole], ["date", "time"]] = asked[whole]


def _person(rows: Rows) -> str:
    labelled = re.fullmatch("lastname|nachname", squash(rows.title_cell(0, 0)))
    return f"{rows.title_cell(1, 0)} {rows.title_cell(1, 1)}" if labelled else ""


LAYOUTS = [
    Layout(
        "CareLink",
        columns={
            "date": "date",
            "time": "time",
            "glucose": f"sensor glucose {UNIT}",
            "exception": "sensor exception",
            "meter": f"bg reading {UNIT}",
            "calibration": f"sensor calibration bg {UNIT}",
            "bolus": "bolus volume delivered u",
            "detail": "bolus type",
            "number": "bolus number",
            "source": "bolus source",
            "basal": "basal rate u h",
            "prime": "prime volume delivered u",
            "meals": "bwz carb input grams",
            "status": "bwz status",
            "exchanges": "bwz carb input exchanges",
            "sensitivity": f"bwz insulin sensitivity {UNIT} u?",
            "marker": "event marker",
        },
        needs=["date", "time", "glucose|bolus", "detail|source|marker|meter|basal|prime"],
        picks=[
            Pick(kinds.READING, "glucose"),
            Pick(kinds.METER, "meter"),
            Pick(kinds.METER, "calibration"),
            Pick(kinds.BASAL, "basal"),
            Pick(kinds.PRIMING, "prime"),
            # Automatic basal is written as boluses: the 670G's every five minutes, and the 780G's once a day.
            Pick(kinds.BASAL, "bolus", {"source": "closed.loop.(micro.bolus|auto.insulin|auto.basal)"}),
            Pick(kinds.AUTOMATIC, "bolus", {"source": "closed.loop.auto.bolus"}),
            Pick(kinds.BOLUS, "bolus", {"marker": "insulin.*"}, blank=True, note=_UNMARKED),
            Pick(kinds.BOLUS, "bolus"),
            Pick("calculator entries that were not delivered", "meals", {"status": "not.?delivered"}),
            Pick(kinds.MEAL, "meals"),
            Pick(kinds.MEAL, "no_meal"),
            Pick(kinds.MEAL, "meals", {"marker": "meal.*"}, blank=True),
            Pick("meals in exchanges, not grams", "exchanges"),
        ],
        prepare=_prepare,
        person=_person,
    )
]
