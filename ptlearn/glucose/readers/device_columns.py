"""Finding the time and value columns of a device's export, by their names and then by their cells."""

import re
from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from ptlearn.errors import DataError
from ptlearn.frames.dates import as_clocks
from ptlearn.frames.table import Table, fold
from ptlearn.frames.text import as_text, is_blank
from ptlearn.glucose.readers.device_times import is_utc
from ptlearn.glucose.readers.dose_parts import bolus_columns
from ptlearn.glucose.readers.vocabulary import BASAL, LONG_ACTING, METER, RAPID_INSULINS, kind_of, words

Chosen = Mapping[str, Sequence[str]]  # the names that the user gave under each key of `columns`

# Patterns for folded headers, surest first. The first that matches any column decides.
_TIME = [
    r"time ?stamp|\bts$|date ?[/&-]? ?time",
    r"^time\b|time$|time ?\(",
    r"\b(start)?date\b",
    r"^created at$|yyyy.*hh",
]
_LOCAL_TIME = (
    r"(local|device|display).*(time|date)|(time|date).*local|yyyy.*hh|^date( string| ?time)?$|^time( ?stamp)?$"
)
# Patterns for cells: a time of day, one after a date, and a spreadsheet's day or a Unix time.
_CLOCK, _INSTANT, _SERIAL = r"\d:\d\d", r"\d.*[ ,Tt]\d\d?:\d\d", r"^\d{5,}(?:\.\d+)?$"
ANY_VALUE = r"^(value|amount|reading|quantity)"  # says nothing of what is measured
VALUES = {
    "glucose": [r"glucose|\b(bgl?|sgv?|egv|cgms?|gl)\b|mg/dl|mmol|blood ?sugar|^sensor$", r"^(value|reading)"],
    "bolus": [r"dose|delivered", rf"bolus|insulin|^units\b|^rapid\b|{RAPID_INSULINS}", r"^(value|amount|quantity)"],
    "meals": [r"carb|\bcho\b|^ch gr$", r"^(value|amount|grams|quantity)"],
    "heart_rate": [r"heart ?rate|\b(hr|bpm|pulse)\b", r"^value"],
}
ADDED = ("bolus", "meals")  # the signals that may be spread over several columns
_NEVER_A_VALUE = (
    r"\b(type|kind|tag|id|resting|basal|change|trend|ratio|source|long|iob|cob|target|daily)\b|(?<!\()\bunit\b"
    r"|non-numeric|on board|keton|sensitivity|recommend|correction factor|\b(code|flag|status)\b|reason|metadata"
)
_A_NUMBER = r"(?i)[^a-z\d]{0,3}\d[\d.,' ]*(?:e[-+]?\d+)?\D{0,8}|low?|hi(?:gh)?"
_SAMPLE = 200  # filled cells; enough to tell numbers from words
_FULLER = 2  # a column with this many times the cells of any rival is the log, and the rivals are notes beside it


def _matching(names: Sequence[str], patterns: Sequence[str]) -> list[str]:
    matches = ([name for name in names if re.search(pattern, words(name))] for pattern in patterns)
    return next(filter(None, matches), [])


def candidates(names: Sequence[str], signal: str, chosen: Chosen) -> tuple[list[str], list[str]]:
    """The columns that may hold the time, and those that may hold the value."""
    worded = [name for name in names if re.search(r"[^\W\d]{2}", name)]  # rows of data are tried as headers too
    others = [
        name
        for name in worded
        if not re.search("|".join([*_TIME, _NEVER_A_VALUE]), words(name)) and kind_of(name) not in (LONG_ACTING, BASAL)
    ]
    values = _matching([name for name in others if kind_of(name) != METER], VALUES[signal])
    found = {f"{signal}_time": _matching(worded, _TIME), signal: values or _matching(others, VALUES[signal])}
    for key in found.keys() & chosen.keys():
        found[key] = [name for name in names if fold(name) in map(fold, chosen[key])]
    return found[f"{signal}_time"], found[signal]


def numeric_columns(table: Table) -> dict[str, pd.Series]:
    """The columns that are filled, mostly with numbers."""
    filled = ((str(name), cells, cells[~is_blank(cells)]) for name, cells in table.frame.items())
    return {
        name: cells for name, cells, some in filled if as_text(some[:_SAMPLE]).str.fullmatch(_A_NUMBER).mean() > 0.5
    }


def find_values(table: Table, signal: str, chosen: Chosen) -> list[pd.Series]:
    """One column, or the several that add up to a dose or a meal."""
    if signal in chosen:
        return [table.column(name) for name in chosen[signal]]
    names = [str(name) for name in table.frame.columns]
    numeric = list(numeric_columns(table))
    found = candidates(numeric, signal, {})[1] or candidates(names, signal, {})[1]
    if signal == "bolus" and (parts := bolus_columns(table, found, list(filter(_may_be_a_dose, numeric)))):
        return [table.column(name) for name in parts]
    found = _prefer(found, lambda name: "total" in words(name))
    if signal == "glucose":
        found = _prefer(_fullest(table, found), lambda name: re.search(r"\b(sensor|cgms?|sgv?|egv)\b", words(name)))
    if signal == "meals":
        found = _prefer(found, lambda name: kind_of(name) != "bolus")
    return [_the_one(table, found, signal)]


def _may_be_a_dose(name: str) -> bool:
    only_correction = re.fullmatch(r"correction\W*(i?u|units)?\W*", words(name))
    return bool(only_correction or (kind_of(name) == "bolus" and candidates([name], "bolus", {})[1]))


def find_times(table: Table, signal: str, chosen: Chosen, utc: bool = False) -> pd.Series:
    """Where the table has both, its local times; or, if `utc`, those in UTC."""
    key = f"{signal}_time"
    names = [str(name) for name in table.frame.columns]
    dates = _matching(names, [r"^(date|day)\b"])
    found = list(chosen[key]) if key in chosen else _time_names(table, names, dated=bool(dates))
    if key not in chosen:
        if all(is_utc(table.column(name)) for name in found):
            local = [name for name in _matching(names, [_LOCAL_TIME]) if name not in found]
            found += [name for name in local if _mostly(table, name, _CLOCK if dates else _INSTANT)]
        found = _prefer(_fullest(table, found), lambda name: is_utc(table.column(name)) == utc)
        found = _prefer(found, lambda name: re.search("local|device|display", words(name)))
        found = _prefer(found, lambda name: re.search(r"\b(start|begin)", words(name)))
    times = _the_one(table, found, key)
    dates = [name for name in dates if name != times.name]
    if len(dates) == 1 and (clocks := as_clocks(times)).str.match(r"\d{1,2}:").any():
        days = as_text(table.column(dates[0])).str.removesuffix(" 00:00:00")
        times = (days + " " + clocks).rename(f"{dates[0]} and {times.name}")
    return times


def _time_names(table: Table, names: list[str], dated: bool) -> list[str]:
    """Columns that are named as times and hold them; or, if none is so named, any that hold dates with a clock."""
    timed = [name for name in names if _matching([name], _TIME)]
    if not timed:
        return [name for name in names if _mostly(table, name, _INSTANT)]
    holding = [name for name in timed if _mostly(table, name, f"{_CLOCK if dated else _INSTANT}|{_SERIAL}")]
    return _matching(holding or timed, _TIME)


def _mostly(table: Table, name: str, pattern: str) -> bool:
    cells = table.frame.iloc[:, list(map(str, table.frame.columns)).index(name)]
    return bool(as_clocks(cells[~is_blank(cells)][:_SAMPLE]).str.contains(pattern).mean() > 0.5)


def _prefer(names: list[str], better: Callable[[str], object]) -> list[str]:
    return names if len(names) < 2 else list(filter(better, names)) or names


def _fullest(table: Table, names: list[str]) -> list[str]:
    filled = {name: (~is_blank(table.column(name))).sum() for name in names}
    return _prefer(names, lambda name: filled[name] * _FULLER > max(filled.values()))


def _the_one(table: Table, found: list[str], key: str) -> pd.Series:
    if len(found) != 1:
        several = " The columns of a list are added up." if key in ADDED and found else ""
        raise DataError(
            f"{table.source}: cannot tell which of {found or list(map(str, table.frame.columns))} holds the "
            f"{key.replace('_', ' ')}. Name it with columns={{'{key}': ...}}, or +env.columns.{key}=... on the "
            f"command line.{several} A device's own download is read by `read_export`, or env=export."
        )
    return table.column(found[0])
