"""The AZT1D study's tables: one for each person, with a row every five minutes."""

from ptlearn.glucose.readers.exports import kinds
from ptlearn.glucose.readers.exports.events import amounts
from ptlearn.glucose.readers.exports.layout import Layout, Pick, Rows

_MOST = 0.5  # of the rows; nobody boluses on so many, so the cells were filled down


def _undo_filling(rows: Rows) -> None:
    """Where a dose or a meal was copied down to the next one, keep only the row on which it first shows."""
    events = rows.table.frame.drop(columns=["time", "glucose"], errors="ignore")
    repeated = (events == events.shift()).all(axis=1)
    if (amounts(rows, "bolus") > 0).mean() > _MOST:
        for role in ("bolus", "meals"):
            rows[role] = rows[role].mask(repeated, "")


LAYOUTS = [
    Layout(
        "AZT1D",
        columns={
            "time": "event date time",
            "glucose": "cgm | readings cgm bgm",
            "bolus": "total bolus insulin delivered",
            "meals": "carb size",
            "kind": "bolus type",
        },
        needs=["time", "glucose", "bolus", "kind|meals"],
        picks=[
            Pick(kinds.READING, "glucose"),
            Pick(kinds.AUTOMATIC, "bolus", {"kind": "automatic.*"}),
            Pick(kinds.BOLUS, "bolus"),
            Pick(kinds.MEAL, "meals"),
        ],
        prepare=_undo_filling,
    )
]
