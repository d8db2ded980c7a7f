"""How a vendor's table is declared: which columns it has, and what their cells are."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from ptlearn.frames.table import Table
from ptlearn.frames.text import as_text

# Patterns that several vendors share.
UNIT = "(mgdl|mmoll)"
ANYTHING = ".+"


@dataclass(frozen=True)
class Pick:
    """The cells of one column that are of one kind. Of a layout's picks, the first to fit a cell takes it."""

    kind: str
    role: str
    where: Mapping[str, str] = field(default_factory=dict)  # roles, and patterns that the row's cells must match
    blank: bool = False  # whether a blank cell on such a row is an event, of unknown size
    note: str = ""  # what the account should say if any cell is taken


@dataclass(frozen=True)
class Layout:
    """One kind of table. A role is a column's job, whatever the vendor calls it.

    The shared path knows the roles `time` (as written), `date` (where it has its own column), `utc`, `unix`,
    `offset` (minutes from UTC), `detail` (tells apart events of one time and size), and the pump's `sensitivity`,
    with its `sensitivity_units` or as a `schedule`. Any others are the vendor's.
    Header patterns match whole names in lower case, without accents, spaces or punctuation.
    """

    vendor: str
    columns: Mapping[str, str]  # each role's header pattern; earlier alternatives after " or " are preferred
    needs: Sequence[str]  # the roles that tell this layout from others; "a|b" is either
    picks: Sequence[Pick]
    shape: str | None = None  # a pattern for the whole first row, joined by commas, that holds in any language
    order: Sequence[str] = ()  # the roles by position in a header of that shape
    prepare: Callable[["Rows"], None] | None = None  # mends cells before they are picked
    person: Callable[["Rows"], str] | None = None  # finds the name, which is only ever compared
    month_first: str | None = None  # a pattern for times that the vendor writes only month-first
    # For a header too plain to name its vendor: a pattern for the sheet's name. Another table must name the vendor.
    sheet: str | None = None
    # Finds further roles in the whole table, given each role's position.
    survey: Callable[[Table, Mapping[str, int]], Mapping[str, pd.Series]] | None = None

    def find(self, names: Sequence[str]) -> dict[str, int]:
        """Each role's position among squashed names, or nothing if the header is not this layout's."""
        found = {role: k for role, pattern in self.columns.items() if (k := _position(pattern, names)) is not None}
        if self.needs and all(found.keys() & need.split("|") for need in self.needs):
            return found
        if self.shape and re.fullmatch(self.shape, ",".join(names).rstrip(","), re.VERBOSE):
            return {role: k for k, role in enumerate(self.order) if role}
        return {}


@dataclass
class Rows:
    """A table of a known layout, as trimmed text under roles. A role that it lacks reads as blank."""

    table: Table
    layout: Layout
    headers: dict[str, str]  # each role's name in the file
    title: Sequence[Sequence[str]]  # the file's rows above its first header

    def __getitem__(self, role: str) -> pd.Series:
        frame = self.table.frame
        cells = frame[role] if role in frame else pd.Series("", frame.index, dtype="str")
        return cells.rename(self.headers.get(role, role))

    def __setitem__(self, role: str, cells: pd.Series) -> None:
        self.table.frame[role] = cells.astype("str").mask(cells.isna(), "")

    def put_dose(self, total: pd.Series, where: pd.Series) -> None:
        """Make the sum of a dose's parts the bolus of these rows, without the sum's rounding error."""
        self["bolus"] = self["bolus"].mask(where, as_text(total.round(4)))

    def where(self, **patterns: str) -> pd.Series:
        """A mask of the rows whose cells all match, in any case."""
        mask = pd.Series(True, self.table.frame.index)
        for role, pattern in patterns.items():
            fitting = [cell for cell in self[role].unique() if re.fullmatch(pattern, cell, re.IGNORECASE | re.DOTALL)]
            mask &= self[role].isin(fitting)
        return mask

    def title_cell(self, row: int, column: int) -> str:
        cells = self.title[row] if row < len(self.title) else []
        return cells[column].strip() if column < len(cells) else ""


def squash(name: str) -> str:
    """So that "Device Time", "deviceTime" and R's "Device.Time" are one name."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", name).casefold())


def _position(pattern: str, names: Sequence[str]) -> int | None:
    choices = (re.compile(choice, re.VERBOSE) for choice in pattern.split(" or "))
    return next((k for choice in choices for k, name in enumerate(names) if choice.fullmatch(name)), None)
