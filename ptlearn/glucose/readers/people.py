"""Refusing a log that holds more than one person, whose readings would be averaged."""

import re

import pandas as pd

from ptlearn.errors import DataError
from ptlearn.frames.table import Table, fold
from ptlearn.frames.text import as_text, is_blank

_PERSON = (
    r"(u?subj(ect)?|patient|pat|participant|person|user|pt|individual)[ .-]?(id|no\.?|num(ber)?|code|name)?"
    r"|pid|mrn|(first|last|full|sur) ?name"
)
_PERSON_OR_RECORD = r"id|record ?id|study ?id"
_ROWS_OF_A_RECORD = 2  # at most, on average: a meal and its bolus may share an id, and a person has many more
_SENSORS_DIFFER = 30  # mg/dL; two sensors on one body are seldom further apart
_MANY_CLASHES = 1 / 3  # of the times
_CLOCK_CHANGE = 12  # times; as many are written twice when summer time ends
_ADVICE = "One person is read at a time: give each their own file or DataFrame."


def check_one_person(table: Table) -> None:
    """By a column that names people."""
    for name, cells in table.frame.items():
        surely = re.fullmatch(_PERSON, fold(name))
        if not surely and not re.fullmatch(_PERSON_OR_RECORD, fold(name)):
            continue
        named = table.frame[~is_blank(cells)]
        count = as_text(cells[named.index]).str.casefold().nunique()
        if count > 1 and (surely or len(named.astype("str").drop_duplicates()) > _ROWS_OF_A_RECORD * count):
            raise DataError(
                f"{table.source} holds {count:,} people, by its column {name!r}. {_ADVICE} "
                "If these are not people, rename the column."
            )


def check_one_trace(source: str, glucose: pd.Series) -> None:
    """By readings that share a time and disagree."""
    at_each_time = glucose.groupby(level=0)
    clashes = at_each_time.max() - at_each_time.min() > _SENSORS_DIFFER
    if clashes.sum() > max(_CLOCK_CHANGE, _MANY_CLASHES * len(clashes)):
        raise DataError(
            f"{source} seems to hold two or more people: at {clashes.sum():,} of its {len(clashes):,} times, such as "
            f"{clashes.idxmax()}, glucose readings differ by over {_SENSORS_DIFFER} mg/dL. {_ADVICE}"
        )
