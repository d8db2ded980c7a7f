"""Which of several columns of insulin make up the bolus: one of them, or the sum of its parts."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ptlearn.frames.table import Table
from ptlearn.frames.text import as_text
from ptlearn.glucose.readers.vocabulary import BASAL, LONG_ACTING, kind_of, words

# The ways in which diaries split a dose. The parts of one way add up, and those of two would count it twice.
_SPLITS = [
    ["meal|food|carbs?", "corr(ection)?", "user change"],
    ["breakfast", "lunch", "dinner|supper", "snacks?", "corr(ection)?"],
    ["pen", "pump"],
    ["normal|immediate|initial", "extended|square"],
]
_ROUNDING = 0.051  # units; parts and their total may each be written to one decimal


def bolus_columns(table: Table, likeliest: list[str], others: Sequence[str]) -> list[str]:
    """The columns to add up, or none where that is in doubt. `others` are less surely insulin, by their names."""
    likeliest = _without_all_insulin(table, likeliest)
    totals = [name for name in likeliest if "total" in words(name)]
    if len(totals) == 1:
        return totals
    pool = list(dict.fromkeys([*likeliest, *others]))
    sums = [parts for split in _SPLITS if (parts := _parts(pool, split)) and set(parts) & set(likeliest)]
    sums = [parts for parts in sums if not any(set(parts) < set(other) for other in sums)]
    ways = [*sums, *([name] for name in likeliest if not any(name in parts for parts in sums))]
    if len(ways) > 1 and not (len(ways[0]) > 1 and all(_agree(table, ways[0], other) for other in ways[1:])):
        return []
    return ways[0] if ways else []


def _without_all_insulin(table: Table, names: list[str]) -> list[str]:
    """Beside the whole bolus, "total insulin" also holds the basal. So does "insulin", if the basal has a column."""
    boluses = [name for name in names if "bolus" in words(name)]
    if not boluses or (len(boluses) == 1 and any(_parts(boluses, split) for split in _SPLITS)):
        return names
    has_basal = any(kind_of(name) in (BASAL, LONG_ACTING) for name in table.frame.columns)
    pattern = f"total insulin|insulin total{'|insulin' if has_basal else ''}"
    return [name for name in names if not re.fullmatch(rf"({pattern})\W*(i?u|units)?\W*", words(name))]


def _parts(names: Sequence[str], split: Sequence[str]) -> list[str]:
    """The names that are parts of this split, unless two claim one part or one claims two."""
    claims = [[name for name in names if re.search(rf"\b({part})\b", words(name))] for part in split]
    found = [name for claim in claims for name in claim]
    return found if max(map(len, claims)) == 1 and len(set(found)) == len(found) else []


def _agree(table: Table, one: Sequence[str], other: Sequence[str]) -> bool:
    def total(names: Sequence[str]) -> np.ndarray:
        cells = (as_text(table.column(name)).str.replace(",", ".") for name in names)
        return np.nansum([pd.to_numeric(each, errors="coerce").to_numpy(float) for each in cells], axis=0)

    return bool(np.allclose(total(one), total(other), rtol=0, atol=_ROUNDING * len(one)))
