"""The columns that say what each row of a log records."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ptlearn.frames.table import Table
from ptlearn.frames.text import as_text, is_blank
from ptlearn.glucose.readers.vocabulary import BASAL, LONG_ACTING, LONG_INSULINS, METER, hints_at, kind_of, words

_LABEL_HEADER = (
    r"type\b|\b(typ|kind|category|class|event|entry|name|label|source|description|parameter|variable|measure(ment)?"
    r"|metric|signal|units?|insulin|medication|medicine|drug|brand|product)\b"
)
_NEUTRAL_HEADER = r"basal.*bolus|bolus.*basal|^units?$"  # these name a signal, yet may label any row
_ONLY_A_LONG_INSULIN = rf"({LONG_INSULINS}|basal)e?( insulin| dose)?[ \d.,]*(i?u|units)?"
_SENSOR = r"\b(sensor|cgms?|sgv?|egv)\b"
_BLOOD = r"\b(bg|blood|manual)\b"  # beside a sensor's rows, these are a meter's
_APPLE_REASON = r"insulin ?delivery ?reason"
_YES, _NO = ["true", "yes", "y", "x"], ["false", "no", "n", ""]
_MOST_LABELS = 1000  # distinct ones in a column; more are free text or ids


class Labels(NamedTuple):
    about: str  # what the header names, as "Bolus Type" names the bolus; otherwise ""
    text: pd.Series
    kinds: pd.Series  # as `kind_of` gives them

    def naming(self, signal: str) -> np.ndarray:
        hinted = [label for label in self.text[self.kinds == ""].unique() if hints_at(signal, label)]
        return ((self.kinds == signal) | self.text.isin(hinted)).to_numpy()


def read_labels(table: Table, signal: str, numeric: Collection[str]) -> list[Labels]:
    """`numeric` names the columns of numbers."""
    found = []
    for name, cells in table.frame.items():
        about = "" if re.search(_NEUTRAL_HEADER, words(name)) else kind_of(name)
        if re.search(_APPLE_REASON, words(name)):
            found.append(_apple_reasons(cells))
        elif about in (LONG_ACTING, BASAL, METER):
            # "Basal type" describes another column, so only a yes or no here says anything of the row.
            found += _flags(cells, about)
        elif str(name) not in numeric and about in ("", signal):
            found += _words(cells, about)
    return found


def marked(labels: Iterable[Labels], kind: str, size: int) -> np.ndarray:
    return np.any([np.zeros(size, dtype=bool), *((each.kinds == kind).to_numpy() for each in labels)], 0)


def _apple_reasons(cells: pd.Series) -> Labels:
    """Apple Health has one type for all insulin, and a code beside it: 1 for basal and 2 for a bolus."""
    basal = as_text(cells).str.fullmatch(r"1([.,]0+)?|.*basal", case=False)
    kinds = basal.map({True: BASAL, False: ""})
    return Labels(BASAL, kinds, kinds)


def _flags(cells: pd.Series, kind: str) -> list[Labels]:
    text = as_text(cells).str.lower().str.removesuffix(".0")
    yes = _YES if kind == BASAL else [*_YES, "1"]  # a basal of 1 is a rate
    if not text.isin([*yes, *_NO, "0"]).all():
        return []
    kinds = text.isin(yes).map({True: kind, False: ""})
    return [Labels(kind, kinds, kinds)]


def _words(cells: pd.Series, about: str) -> list[Labels]:
    text = as_text(cells).mask(is_blank(cells), "")
    if not re.search(f"{_LABEL_HEADER}|{_NEUTRAL_HEADER}", words(cells.name)):
        # A note such as "forgot Lantus" marks nothing. It must say only what was taken.
        kinds = text.str.lower().str.fullmatch(_ONLY_A_LONG_INSULIN).map({True: LONG_ACTING, False: ""})
        return [Labels(LONG_ACTING, kinds, kinds)]
    distinct = text.unique()
    if len(distinct) > _MOST_LABELS:
        return []
    kind = {label: kind_of(label) for label in distinct}
    if about == "bolus" and "L" in kind:
        kind["L"] = LONG_ACTING
    from_sensor = {label for label in distinct if kind[label] == "glucose" and re.search(_SENSOR, words(label))}
    if from_sensor:
        rivals = (label for label in distinct if kind[label] in ("glucose", "") and label not in from_sensor)
        kind |= {label: METER for label in rivals if re.search(_BLOOD, words(label))}
    return [Labels(about, text, text.map(kind))]
