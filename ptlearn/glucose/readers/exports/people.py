"""Telling when a download mixes two people. Names are compared, and never shown."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations

import pandas as pd

from ptlearn.errors import DataError
from ptlearn.glucose.readers.exports.layout import Rows, squash

_ADVICE = "Read each person's files on their own."
_SHARED_HOURS = 12  # fewer could be one failing sensor
_APART = 30  # mg/dL; two sensors on one person usually differ by under 20, and two people by over 40


def check_names(tables: Sequence[Rows]) -> None:
    """One vendor always spells a name one way. Two vendors need only share a word of it."""
    people: dict[tuple[str, frozenset[str]], str] = {}
    for rows in tables:
        name = rows.layout.person(rows) if rows.layout.person else ""
        words = frozenset(filter(None, map(squash, re.split(r"[\s,]+", name))))
        if words:
            people.setdefault((rows.layout.vendor, words), rows.table.source)
    for ((vendor, words), source), ((other_vendor, other_words), other) in combinations(people.items(), 2):
        if vendor == other_vendor or not words & other_words:
            raise DataError(
                f"Two people are named, in {_both(source, other)}. {_ADVICE} If they are one, make the names agree."
            )


def check_readings(readings: Mapping[int, pd.Series], tables: Sequence[Rows]) -> None:
    """Tables that cover the same hours must roughly agree on them. `readings` are each table's, in mg/dL."""
    hourly = pd.concat(
        {k: each.groupby(pd.DatetimeIndex(each.index).floor("h")).mean() for k, each in readings.items()},
        names=["table", "hour"],
    ).reset_index(name="glucose")
    first = hourly.groupby("hour").transform("first")
    later = hourly["table"] != first["table"]
    gaps = (hourly["glucose"] - first["glucose"]).abs()[later]
    for (one, other), gap in gaps.groupby([first["table"][later], hourly["table"][later]]):
        if len(gap) >= _SHARED_HOURS and gap.median() > _APART:
            sources = _both(tables[int(str(one))].table.source, tables[int(str(other))].table.source)
            raise DataError(
                f"Glucose in {sources} differs by about {gap.median():.0f} mg/dL over the same {len(gap):,} hours, "
                f"so it is of two people, or in two time zones. {_ADVICE}"
            )


def _both(source: str, other: str) -> str:
    return f"two parts of {source}" if source == other else f"{source} and {other}"
