"""Picking a table's readings, doses and meals, and counting what is set aside."""

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.frames.numbers import Numbers
from ptlearn.frames.table import Table
from ptlearn.glucose.readers.exports import kinds
from ptlearn.glucose.readers.exports.layout import Rows

_BEYOND_RANGE = {"Low": "lo|low|niedrig|bajo|bas|basso|laag", "High": "hi|high|hoch|alto|haut|élevée?|hoog"}


def pick_events(rows: Rows, account: Account) -> pd.DataFrame:
    """A row for each event, indexed by its row in the table: its kind, signal, column, text, amount and detail."""
    if rows.layout.prepare:
        rows.layout.prepare(rows)
    none = pd.Series(False, rows.table.frame.index)
    taken: dict[str, pd.Series] = {}
    events = [_events(rows, "", "", none)]
    for pick in rows.layout.picks:
        fits = rows.where(**pick.where) & ~taken.get(pick.role, none)
        if not pick.blank:
            fits &= rows[pick.role] != ""
        taken[pick.role] = taken.get(pick.role, none) | fits
        if pick.note and fits.any():
            account.assume(pick.note)
        if pick.kind not in kinds.SIGNALS:
            account.drop(pick.kind, fits.sum())
        elif fits.any():
            events.append(_events(rows, pick.kind, pick.role, fits))
    account.drop("rows about other things", (~np.logical_or.reduce([none, *taken.values()])).sum())
    return pd.concat(events)


def amounts(rows: Rows, role: str) -> pd.Series:
    """A column as numbers, with NaN for a blank."""
    return pd.Series(_require(rows.table, _with_points(rows[role])), rows.table.frame.index)


def plain_numbers(table: Table) -> Numbers:
    return Numbers(Table(table.source, table.frame[[]]), Account(), ".")


def _events(rows: Rows, kind: str, role: str, mask: pd.Series) -> pd.DataFrame:
    text = _with_points(rows[role][mask])
    numeric = text
    if kinds.SIGNALS.get(kind) == "glucose":
        for limit, words in _BEYOND_RANGE.items():
            text = text.mask(text.str.fullmatch(words, case=False), limit)
        numeric = text.mask(text.isin(list(_BEYOND_RANGE)), "").str.lstrip("<>=\u2264\u2265 ")
    return pd.DataFrame(
        {
            "kind": kind,
            "signal": kinds.SIGNALS.get(kind, ""),
            "column": f"{rows.layout.vendor} {role} {text.name}",
            "text": text,
            "amount": _require(rows.table, numeric),
            "detail": rows["detail"][mask],
            "writer": rows["writer"][mask],  # the app and kind of record, where a vendor gathers several
            "lasts": rows["lasts"][mask],  # a meal's minutes
        }
    )


def _with_points(cells: pd.Series) -> pd.Series:
    # No reading, dose or meal runs to thousands, so a comma is always a decimal mark.
    return cells.str.replace(",", ".")


def _require(table: Table, cells: pd.Series) -> np.ndarray:
    return plain_numbers(table).require(cells)
