"""The layout that a user declares with `columns`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from ptlearn.frames.table import Table
from ptlearn.frames.text import is_blank
from ptlearn.glucose.readers.device_columns import numeric_columns
from ptlearn.glucose.readers.exports import kinds
from ptlearn.glucose.readers.exports.layout import Layout, Pick, squash
from ptlearn.glucose.readers.row_labels import marked, read_labels
from ptlearn.glucose.readers.vocabulary import BASAL, LONG_ACTING, METER

Match = tuple[Layout, dict[str, int]]  # with each role's position

_KINDS = {"kind": "(event|record|entry)? (type|kind)", "subkind": r"\w* sub type | (insulin|bolus) (type|kind)"}
_PICKS = {
    "glucose": [
        Pick(kinds.METER, "glucose", {"kind": ".*(calib|meter|finger|smbg|mbg).*"}),
        Pick(kinds.METER, "glucose", {"glucose_mark": METER}),
        Pick(kinds.READING, "glucose"),
    ],
    "bolus": [
        *(Pick(kinds.LONG_ACTING, "bolus", {role: kinds.SLOW_INSULIN}) for role in _KINDS),
        Pick(kinds.LONG_ACTING, "bolus", {"bolus_mark": LONG_ACTING}),
        Pick(kinds.BASAL, "bolus", {"bolus_mark": BASAL}),
        Pick(kinds.BOLUS, "bolus"),
    ],
    "meals": [Pick(kinds.MEAL, "meals")],
}
_MARKS = {"glucose": [METER], "bolus": [BASAL, LONG_ACTING]}
KEYS = ["time", "date", *_PICKS, *(f"{signal}_time" for signal in _PICKS)]


def named_layouts(chosen: Mapping[str, str]) -> dict[str, Layout]:
    """One for each signal that is named, since signals may share a table or have their own."""
    exact = {key: re.escape(squash(name)) for key, name in chosen.items()}
    usual = {"time": r"\w* time stamp \w* | \w* date time or time", "date": "date | day"}
    clock = {role: exact.get(role, pattern) for role, pattern in usual.items()}
    return {
        signal: Layout(
            "the named columns",
            columns=_KINDS | clock | {"time": exact.get(f"{signal}_time", clock["time"]), signal: exact[signal]},
            needs=["time", signal],
            picks=picks,
            survey=_marks,
        )
        for signal, picks in _PICKS.items()
        if signal in chosen
    }


def joined(matches: Sequence[Match]) -> list[Match]:
    """Signals that share a table and its times are one layout, so that a row is counted once."""
    by_time: dict[int, Match] = {}
    for layout, positions in matches:
        earlier, taken = by_time.get(positions["time"], (replace(layout, picks=[]), {}))
        by_time[positions["time"]] = replace(earlier, picks=[*earlier.picks, *layout.picks]), taken | positions
    return list(by_time.values())


def _marks(table: Table, positions: Mapping[str, int]) -> dict[str, pd.Series]:
    """What any column's labels say that a number is, as `read_cgm` reads them."""
    marks = {}
    for signal in _MARKS.keys() & positions.keys():
        values = table.frame.iloc[:, positions[signal]]
        labels = read_labels(table, signal, {str(values.name), *numeric_columns(table)})
        mark = pd.Series("", table.frame.index, dtype="str")
        for kind in _MARKS[signal]:
            rows = marked(labels, kind, len(mark))
            only_a_meter = kind == METER and rows[~is_blank(values)].all()
            mark = mark if only_a_meter else mark.mask(rows, kind)
        marks[f"{signal}_mark"] = mark
    return marks
