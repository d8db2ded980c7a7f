"""Which signals `read_cgm` would find in a table, by the steps with which it reads them."""

import re
from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from ptlearn.data.account import Account
from ptlearn.errors import DataError
from ptlearn.frames.numbers import OPENING_ROWS
from ptlearn.frames.table import Table
from ptlearn.frames.text import is_blank
from ptlearn.glucose.readers.device_columns import ANY_VALUE, find_times, find_values
from ptlearn.glucose.readers.device_times import read_device_times
from ptlearn.glucose.readers.signal_rows import signal_rows
from ptlearn.glucose.readers.vocabulary import BASAL, SIGNALS, kind_of, words


def signals_of(table: Table, titles: Sequence[str]) -> dict[str, list[str]]:
    """The columns of each. `titles` are the names of the table's file and sheet."""
    signals = {}
    for signal in SIGNALS:
        with suppress(DataError):
            times, values = find_times(table, signal, {}), find_values(table, signal, {})
            if kind_of(times.name) == BASAL or not _has_instants(table, times):
                continue
            # A column called "value" needs a title, or its rows' labels, to say what it holds.
            named = map(kind_of, [times.name, values[0].name, *titles])
            is_vague = re.search(ANY_VALUE, words(values[0].name)) and signal not in named
            if not is_vague or signal_rows(table, signal, values[0], True, Account()).any():
                signals[signal] = [str(cells.name) for cells in values]
    return signals


def _has_instants(table: Table, times: pd.Series) -> bool:
    opening = times[~is_blank(times)][:OPENING_ROWS]
    for dayfirst in (True, False):
        with suppress(DataError):
            return bool(read_device_times([(table, opening)], dayfirst, Account(), None)[0].has_clock.any())
    return False
