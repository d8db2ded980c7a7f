"""Opening the source of each signal, and finding the cells that record it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.errors import DataError, check_choice
from ptlearn.frames.table import Table, fold
from ptlearn.frames.text import as_text, is_blank
from ptlearn.glucose.readers.device_columns import ADDED, Chosen, candidates, find_times, find_values
from ptlearn.glucose.readers.device_times import is_utc
from ptlearn.glucose.readers.people import check_one_person
from ptlearn.glucose.readers.signal_rows import signal_rows
from ptlearn.glucose.readers.vocabulary import SIGNALS
from ptlearn.readers.files.opening import Source, open_table

Columns = Mapping[str, str | Sequence[str]]
Sheet = str | Mapping[str, str] | None
_EVENTS = {"bolus": "boluses", "meals": "meals"}  # these are added up, so a copy would count twice


class SignalFile(NamedTuple):
    signal: str  # one of SIGNALS
    table: Table
    time_cells: pd.Series  # of every row, since any of them may settle the order of day and month
    value_cells: list[pd.Series]  # of the signal's own rows, in each of the columns that add up to it


def open_signals(
    sources: Mapping[str, Source], columns: Columns, encoding: str | None, sheet: Sheet, account: Account
) -> list[SignalFile]:
    chosen = {key: _names(key, given) for key, given in columns.items()}
    tables = _open_tables(sources, chosen, encoding, sheet, account)
    times = _time_columns(tables, chosen)
    values = {signal: find_values(table, signal, chosen) for signal, table in tables.items()}
    files = []
    for signal, table in tables.items():
        names = {cells.name for cells in values[signal]}
        shared = sum(tables[each] is table and cells.name in names for each in tables for cells in values[each])
        rows = signal_rows(table, signal, _any_filled(values[signal]), shared > len(names), account)
        if signal in _EVENTS:
            rows = _without_copies(table, rows, _EVENTS[signal], account)
        files.append(SignalFile(signal, table, times[signal], [cells[rows] for cells in values[signal]]))
    return files


def _names(key: str, given: str | Sequence[str]) -> list[str]:
    check_choice("columns", key, [name + suffix for name in SIGNALS for suffix in ("", "_time")])
    names = list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    if not names or (len(names) > 1 and key not in ADDED):
        raise DataError(
            f"columns has {len(names)} names for {key!r}. Give one, or a list to add up for bolus or meals."
        )
    if len(set(map(fold, names))) < len(names):
        raise DataError(f"columns names a column twice for {key!r}, which would count it twice.")
    return names


def _any_filled(columns: Sequence[pd.Series]) -> pd.Series:
    """One column that is blank only where all of these are."""
    cells = columns[0]
    for other in columns[1:]:
        cells = as_text(cells).mask(is_blank(cells), as_text(other))
    return cells


def _open_tables(
    sources: Mapping[str, Source], chosen: Chosen, encoding: str | None, sheet: Sheet, account: Account
) -> dict[str, Table]:
    """Signals that come from one table get one object, and its rows are counted once."""
    for key in sheet if isinstance(sheet, Mapping) else ():
        check_choice("sheet", key, SIGNALS)
    tables: dict[str, Table] = {}
    for signal, source in sources.items():
        table, notes = _open(source, signal, chosen, encoding, sheet)
        same = (each for each in tables.values() if each.source == table.source and each.frame.equals(table.frame))
        tables[signal] = next(same, table)
        if tables[signal] is table:
            check_one_person(table)
            _add_notes(notes, account)
    return tables


def _open(source: Source, signal: str, chosen: Chosen, encoding: str | None, sheet: Sheet) -> tuple[Table, Account]:
    def attempt(name: str | None) -> tuple[Table, Account]:
        notes = Account()
        return open_table(source, partial(_header_score, signal, chosen), notes, encoding, name), notes

    if isinstance(sheet, Mapping):
        return attempt(sheet.get(signal))
    if sheet is not None and signal != "glucose":
        # One name is the glucose's sheet, and another signal's only if that signal is on it.
        with suppress(DataError):
            table, notes = attempt(sheet)
            find_values(table, signal, chosen)
            return table, notes
        return attempt(None)
    return attempt(sheet)


def _header_score(signal: str, chosen: Chosen, row: Sequence[str]) -> int:
    # One long cell is a title, or a header split at the wrong separator.
    return sum(map(bool, candidates(row, signal, chosen))) if len(row) > 1 else 0


def _add_notes(notes: Account, account: Account) -> None:
    account.rows_read += notes.rows_read
    for what, count in notes.dropped.items():
        account.drop(what, count)
    for sentence in notes.assumed:
        account.assume(sentence)
    for notice in notes.warnings:
        account.warn(*notice)


def _time_columns(tables: Mapping[str, Table], chosen: Chosen) -> dict[str, pd.Series]:
    """Local times, unless one table has only UTC and the others can match it."""
    local = {signal: find_times(table, signal, chosen) for signal, table in tables.items()}
    if len({is_utc(column) for column in local.values()}) == 1:
        return local
    utc = {signal: find_times(table, signal, chosen, utc=True) for signal, table in tables.items()}
    return utc if all(map(is_utc, utc.values())) else local


def _without_copies(table: Table, rows: np.ndarray, what: str, account: Account) -> np.ndarray:
    """A copy is alike in every column. Rows that differ in any, such as an id, are events of their own."""
    copies = np.zeros_like(rows)
    copies[rows] = table.frame[rows].astype("str").duplicated()
    account.drop(f"{what} that are exact copies of another row", copies.sum())
    if copies.any():
        account.assume("Rows that are exact copies were uploaded more than once, and count once.")
    return rows & ~copies
