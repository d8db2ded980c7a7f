"""The options that the readers of studies share, checked and made plain enough to store."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ptlearn.errors import DataError, check_number, suggest
from ptlearn.frames.labels import keys_of
from ptlearn.frames.table import Table, fold
from ptlearn.readers.cells.actions import Levels

Bins = Levels | Mapping[str, Levels | None] | None


def as_names(names: Any) -> list[str]:
    """None, one name or several, as a list."""
    return [] if names is None else [str(name) for name in np.atleast_1d(np.asarray(names, dtype=object))]


def one_or_all(names: list[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else names


def by_column(option: str, given: Any, names: Sequence[str]) -> dict[str, Any]:
    """A mapping from columns, with each key spelt as in `names`."""
    if not isinstance(given, Mapping | None):
        raise DataError(f"{option} maps a column to its setting, as in {option}={{{names[0]!r}: ...}}, not {given!r}.")
    spelt = {fold(name): name for name in names} | {name: name for name in names}
    settings = {}
    for name, setting in (given or {}).items():
        if fold(name) not in spelt:
            raise DataError(f"{option} names {name!r}, to which it cannot apply. {suggest(name, dict.fromkeys(names))}")
        if setting is not None:
            settings[spelt.get(name) or spelt[fold(name)]] = setting
    return settings


def as_available(available: Any) -> str | dict[str, str] | None:
    if isinstance(available, Mapping):
        return {str(label): str(name) for label, name in available.items()} or None
    if not isinstance(available, str | int | None):
        raise DataError(f"available names one column, or maps each action to a column, not {available!r}.")
    return None if available is None else str(available)


def as_censored(censored: Any) -> str | bool | None:
    if censored is None or censored is False:
        return censored
    if censored is True or censored == "" or not isinstance(censored, str | int):
        raise DataError(f"censored names one column, or is False if nobody was lost, not {censored!r}.")
    return str(censored)


def as_after_terminal(after_terminal: Any) -> float | None:
    if after_terminal is None:
        return None
    check_number("after_terminal", after_terminal, low=-math.inf)
    return float(after_terminal)


def as_missing(missing: Any, names: Sequence[str]) -> list[Any] | dict[str, list[Any]]:
    if isinstance(missing, Mapping):
        return {name: _as_codes(codes) for name, codes in by_column("missing", missing, names).items()}
    return _as_codes(missing)


def _as_codes(codes: Any) -> list[Any]:
    listed = [codes] if np.isscalar(codes) else list(() if codes is None else codes)
    plain = [code.item() if isinstance(code, np.generic) else code for code in listed if code is not None]
    if not all(isinstance(code, str | int | float) for code in plain):
        raise DataError(f"missing lists numbers or words, as in missing=[-99], not {codes!r}.")
    return [code for code in plain if not pd.isna(code)]


def as_bins(bins: Any, actions: Sequence[str]) -> dict[str, Levels]:
    """The levels of each column that is binned. One count, or one list of cut points, serves every column."""
    if isinstance(bins, Mapping | None):
        return by_column("bins", bins, actions)
    one_each = isinstance(bins, list | tuple) and not all(np.isscalar(each) for each in bins)
    if one_each and len(bins) == len(actions):
        return by_column("bins", dict(zip(actions, bins, strict=True)), actions)
    if one_each:
        raise DataError(f"bins must have one entry for each of {list(actions)}, not {bins!r}.")
    return dict.fromkeys(actions, bins)


def as_order(order: Any, table: Table, ranked: Sequence[str], states: Sequence[str]) -> dict[str, list[Any]]:
    """The order that was given for a column or, for the `ranked` ones, that an ordered category brings."""
    orders = {}
    for name in ranked:
        kind = table.column(name).dtype
        if isinstance(kind, pd.CategoricalDtype) and kind.ordered:
            speaks_for_itself = kind.categories.dtype.kind in "iufmM" and kind.categories.is_monotonic_increasing
            if not speaks_for_itself:
                orders[name] = as_names(kind.categories)
    for name, values in by_column("order", order, [*ranked, *states]).items():
        orders[name] = as_names(values)
        if isinstance(values, str | set) or len(set(keys_of(orders[name]))) < len(orders[name]):
            raise DataError(f"order must list the values of {name!r} from first to last, each once, not {values!r}.")
    return orders
