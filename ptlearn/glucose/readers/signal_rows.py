"""Picking one signal's rows from a table that may record several kinds of event."""

import re

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.errors import DataError, counted
from ptlearn.frames.table import Table
from ptlearn.frames.text import as_text, is_blank
from ptlearn.glucose.readers.device_columns import ANY_VALUE, numeric_columns
from ptlearn.glucose.readers.row_labels import Labels, marked, read_labels
from ptlearn.glucose.readers.vocabulary import BASAL, LONG_ACTING, METER, OTHER, SIGNALS, kind_of, words

_Beside = list[tuple[str, np.ndarray]]  # for each other column of numbers: its kind, and the rows where it is not 0
_SET_ASIDE = {
    "bolus": {LONG_ACTING: "doses of long-acting insulin", BASAL: "basal or priming amounts"},
    "glucose": {METER: "calibrations and meter readings"},
}
_AMOUNTS = ("bolus", "meals", LONG_ACTING, BASAL)
_LISTED = 8  # labels in one message


def signal_rows(table: Table, signal: str, values: pd.Series, shared: bool, account: Account) -> np.ndarray:
    """A mask of the rows that record `signal`. `shared` says that another signal is read from the same column."""
    numbers = numeric_columns(table)
    labels = read_labels(table, signal, {str(values.name), *numbers})
    beside = [
        (kind_of(name), as_text(cells).str.contains("[1-9]").to_numpy())
        for name, cells in numbers.items()
        if words(name) != words(values.name)
    ]
    filled = ~is_blank(values)
    rows = filled | _blank_is_unknown(signal, filled, labels, beside)
    rows &= ~_set_aside(signal, filled, labels, beside, account)
    if shared or (re.search(ANY_VALUE, words(values.name)) and kind_of(values.name) != signal):
        key = _key(signal, labels, shared)
        if key is not None:
            return _of_own_kind(table, signal, key, rows, account)
    if shared:
        raise DataError(
            f"{table.source}: column {values.name!r} would serve as {signal} and as another signal, and no column says "
            "which rows are which. Add a column 'type' of glucose, bolus and carbs, or name the columns with `columns`."
        )
    return rows & ~_not_readings(rows & filled, labels, account) if signal == "glucose" else rows


def _blank_is_unknown(signal: str, filled: np.ndarray, labels: list[Labels], beside: _Beside) -> np.ndarray:
    """Everywhere in a log of one signal. Among other events, only on a row that claims to be of this one."""
    # Insulin on board or exercise is an event of its own only if it never shares a row with this signal.
    other_columns = any(
        has_amount.any() and not (has_amount & filled).any() if kind == OTHER else kind not in ("", signal)
        for kind, has_amount in beside
    )
    typed_rows = any((each.kinds != "").any() for each in labels if not each.about)
    if not other_columns and not typed_rows:
        return np.ones_like(filled)
    unknown = np.zeros_like(filled)
    for each in labels:
        claimed = (each.text != "").to_numpy() if each.about == signal else each.naming(signal)
        # A label on rows that are mostly blank, such as the pump's insulin, marks no event.
        if filled[claimed].sum() >= (~filled[claimed]).sum():
            unknown |= claimed
    for kind, has_amount in beside:
        if kind in _AMOUNTS:
            unknown &= ~has_amount
    return unknown


def _set_aside(signal: str, filled: np.ndarray, labels: list[Labels], beside: _Beside, account: Account) -> np.ndarray:
    """The rows whose number only looks like this signal. Those with a column of their own are counted too."""
    aside = np.zeros_like(filled)
    for kind, what in _SET_ASIDE.get(signal, {}).items():
        rows = marked(labels, kind, len(filled))
        if kind == METER and filled.any() and rows[filled].all():
            account.assume("Every glucose reading is from a meter, so they stand in for a sensor's.")
            continue
        counted = np.any([rows & filled, *(has_amount for other, has_amount in beside if other == kind)], 0)
        account.drop(what, (counted & ~aside).sum())
        aside |= rows
    return aside


def _not_readings(filled: np.ndarray, labels: list[Labels], account: Account) -> np.ndarray:
    """Where the sensor's rows are marked, glucose on another event's row is an alert's level or was typed in."""
    marking = [each for each in labels if (each.kinds[filled] == "glucose").sum() > filled.sum() / 2]
    other = np.zeros_like(filled)
    for each in marking:
        other |= ~each.kinds.isin(["glucose", ""]).to_numpy()
    account.drop("glucose values on rows of other events", (other & filled).sum())
    return other


def _key(signal: str, labels: list[Labels], shared: bool) -> Labels | None:
    """The column that says which signal each value is, if the values are of several."""

    def kinds(each: Labels) -> int:
        return 0 if each.about else len(set(each.kinds.unique()) - {"", *_SET_ASIDE.get(signal, {})})

    best = max(labels, key=kinds, default=None)
    return best if best is not None and kinds(best) >= (1 if shared else 2) else None


def _of_own_kind(table: Table, signal: str, key: Labels, rows: np.ndarray, account: Account) -> np.ndarray:
    own = key.naming(signal)
    if signal == "glucose":
        own = own | (key.kinds == METER).to_numpy()  # set aside already, unless they are all there is
    name = key.text.name
    if not own.any() and signal in ("glucose", "bolus"):
        raise DataError(f"{table.source}: no row is marked as {signal} in column {name!r}: {_listed(key.text)}.")
    account.assume(f"The {signal} rows are those whose {name!r} is: {_listed(key.text[own & rows])}.")
    if signal == "bolus" and key.text[own].str.contains("InsulinDelivery").any():
        account.assume("Apple Health's insulin counts as a bolus unless a column HKInsulinDeliveryReason says basal.")
    unread = key.text[(key.kinds == "") & ~np.any([key.naming(each) for each in SIGNALS], 0)]
    if len(unread):
        account.assume(
            f"{counted(len(unread), 'row is not read, as its', 'rows are not read, as their')} {name!r} is no known "
            f"kind: {_listed(unread)}."
        )
    return own & rows


def _listed(text: pd.Series) -> str:
    labels = text.unique()
    return ", ".join(map(repr, labels[:_LISTED])) + (", ..." if len(labels) > _LISTED else "") or "none"
