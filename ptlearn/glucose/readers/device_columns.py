"""Finding the time and value columns of a device's export, by their names and then by their cells."""

import re
from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from ptlearn.errors import DataError
from ptlearn.frames.table import Table, fold
from ptlearn.frames.text import as_text, is_blank
from ptlearn.glucose.readers.device_times import is_utc
from ptlearn.glucose.readers.vocabulary import BASAL, LONG_ACTING, METER, RAPID_INSULINS, kind_of, words

# Patterns for folded headers, surest first. The first that matches any column decides.
_TIME = [r"time ?stamp|\bts$|date ?[/&-]? ?time", r"^time\b|time$|time ?\(", r"\bdate\b", r"^created at$|yyyy.*hh"]
_LOCAL_TIME = (
    r"(local|device|display).*(time|date)|(time|date).*local|yyyy.*hh|^date( string| ?time)?$|^time( ?stamp)?$"
)
ANY_VALUE = r"^(value|amount|reading|quantity)"  # says nothing of what is measured
VALUES = {
    "glucose": [r"glucose|\b(bg|sgv?|egv|cgms?|gl)\b|mg/dl|mmol|blood ?sugar|^sensor$", r"^(value|reading)"],
    "bolus": [r"dose|delivered", rf"bolus|insulin|^units\b|^rapid\b|{RAPID_INSULINS}", r"^(value|amount|quantity)"],
    "meals": [r"carb|\bcho\b|^ch gr$", r"^(value|amount|grams|quantity)"],
    "heart_rate": [r"heart ?rate|\b(hr|bpm|pulse)\b", r"^value"],
}
_NEVER_A_VALUE = (
    r"\b(type|kind|tag|id|resting|basal|change|trend|ratio|source|long|iob|cob|target|daily)\b|(?<!\()\bunit\b"
    r"|non-numeric|on board|keton|sensitivity|recommend"
)
_A_NUMBER = r"(?i)[^a-z\d]{0,3}\d[\d.,' ]*(?:e[-+]?\d+)?\D{0,8}|low?|hi(?:gh)?"
_SAMPLE = 200  # filled cells; enough to tell numbers from words
_FULLER = 2  # a column with this many times the cells of any rival is the log, and the rivals are notes beside it


def _matching(names: Sequence[str], patterns: Sequence[str]) -> list[str]:
    matches = ([name for name in names if re.search(pattern, words(name))] for pattern in patterns)
    return next(filter(None, matches), [])


def candidates(names: Sequence[str], signal: str, chosen: Mapping[str, str]) -> tuple[list[str], list[str]]:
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
        found[key] = [name for name in names if fold(name) == fold(chosen[key])]
    return found[f"{signal}_time"], found[signal]


def numeric_columns(table: Table) -> dict[str, pd.Series]:
    """The columns that are filled, mostly with numbers."""
    filled = ((str(name), cells, cells[~is_blank(cells)]) for name, cells in table.frame.items())
    return {
        name: cells for name, cells, some in filled if as_text(some[:_SAMPLE]).str.fullmatch(_A_NUMBER).mean() > 0.5
    }


def find_values(table: Table, signal: str, chosen: Mapping[str, str]) -> pd.Series:
    if signal in chosen:
        return table.column(chosen[signal])
    names = [str(name) for name in table.frame.columns]
    found = candidates(list(numeric_columns(table)), signal, {})[1] or candidates(names, signal, {})[1]
    found = _prefer(found, lambda name: "total" in words(name))
    if signal == "glucose":
        found = _prefer(_fullest(table, found), lambda name: re.search(r"\b(sensor|cgms?|sgv?|egv)\b", words(name)))
    return _the_one(table, found, signal)


def find_times(table: Table, signal: str, chosen: Mapping[str, str], utc: bool = False) -> pd.Series:
    """Where the table has both, its local times; or, if `utc`, those in UTC."""
    key = f"{signal}_time"
    names = [str(name) for name in table.frame.columns]
    found = [chosen[key]] if key in chosen else _matching(names, _TIME)
    if key not in chosen:
        if all(is_utc(table.column(name)) for name in found):
            found += [name for name in _matching(names, [_LOCAL_TIME]) if _has_clock(table, name) and name not in found]
        found = _prefer(_fullest(table, found), lambda name: is_utc(table.column(name)) == utc)
        found = _prefer(found, lambda name: re.search("local|device|display", words(name)))
    times = _the_one(table, found, key)
    dates = [name for name in _matching(names, [r"^(date|day)\b"]) if name != times.name]
    if len(dates) == 1 and as_text(times).str.match(r"\d{1,2}:").any():
        days = as_text(table.column(dates[0])).str.removesuffix(" 00:00:00")
        times = (days + " " + as_text(times)).rename(f"{dates[0]} and {times.name}")
    return times


def _has_clock(table: Table, name: str) -> bool:
    return bool(as_text(table.column(name)).str.contains(r"\d:\d\d").any())


def _prefer(names: list[str], better: Callable[[str], object]) -> list[str]:
    return names if len(names) < 2 else list(filter(better, names)) or names


def _fullest(table: Table, names: list[str]) -> list[str]:
    filled = {name: (~is_blank(table.column(name))).sum() for name in names}
    return _prefer(names, lambda name: filled[name] * _FULLER > max(filled.values()))


def _the_one(table: Table, found: list[str], key: str) -> pd.Series:
    if len(found) != 1:
        raise DataError(
            f"{table.source}: cannot tell which of {found or list(map(str, table.frame.columns))} holds the "
            f"{key.replace('_', ' ')}. Name it with columns={{'{key}': ...}}, or +env.columns.{key}=... on the "
            "command line. A device's own download is read by `read_export`, or env=export."
        )
    return table.column(found[0])
