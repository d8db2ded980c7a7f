"""A sweep's summary as tables for the terminal."""

import textwrap
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ptlearn.app.over_seeds import LEVEL
from ptlearn.errors import printable

_WIDTH = 120
_GAP = "  "
_INTERVAL = f"{LEVEL:.0%} interval"
_SCORES = ("gain", "utility", "episode_return")

_Row = dict[Any, Any]


def as_text(summary: pd.DataFrame) -> str:
    rows = summary.to_dict("records")
    scores = [measure for measure in _SCORES if f"{measure}_mean" in summary]
    measures = scores + (["fit_seconds"] if "fit_seconds_mean" in summary else [])
    blocks = [_means(measure, rows) for measure in measures]
    if any(_is_compared(row) for row in rows):
        blocks += [_differences(measure, rows) for measure in scores]
    blocks += [_warnings(rows), _notes(rows, measures)]
    return "".join("\n".join(block) + "\n\n" for block in blocks if block)


def _wrapped(text: str, width: int = _WIDTH) -> list[str]:
    indent = " " * (len(text) - len(text.lstrip()) + 2)
    return textwrap.wrap(printable(text), width, subsequent_indent=indent, break_on_hyphens=False) or [""]


def _means(measure: str, rows: list[_Row]) -> list[str]:
    bare = f"bare_{measure}"
    has_bare = f"{bare}_mean" in rows[0]
    lines = [[measure, "seeds", "mean", "std", _INTERVAL, *(["bare", _INTERVAL] if has_bare else [])]]
    for row in rows:
        cells = [row["settings"], str(row[f"{measure}_seeds"])]
        cells += [_number(row[f"{measure}_mean"]), _number(row[f"{measure}_std"]), _interval(row, measure)]
        if has_bare:
            cells += [_number(row[f"{bare}_mean"]) + _own_count(row, measure, "seeds"), _interval(row, bare)]
        lines.append(cells)
    return _aligned(lines)


def _differences(measure: str, rows: list[_Row]) -> list[str]:
    own, bare = f"{measure}_difference", f"bare_{measure}_difference"
    has_bare = bare in rows[0]
    lines = [[measure, "pairs", "unpaired", "difference", _INTERVAL, *(["bare", _INTERVAL] if has_bare else [])]]
    compared = list(filter(_is_compared, rows))
    for baseline in dict.fromkeys(row["baseline"] for row in compared):
        lines.append([f"against {baseline}:"])
        for row in (row for row in compared if row["baseline"] == baseline):
            counts = (row[f"{measure}_{name}"] for name in ("pairs", "unpaired"))
            cells = [f"  {row['settings']}", *("-" if pd.isna(count) else str(count) for count in counts)]
            cells += [_number(row[own], "+"), _interval(row, own)]
            if has_bare:
                cells += [_number(row[bare], "+") + _own_count(row, measure, "pairs"), _interval(row, bare)]
            lines.append(cells)
    return _aligned(lines)


def _warnings(rows: list[_Row]) -> list[str]:
    if not any(row["warnings"] for row in rows):
        return ["No run recorded a warning."]
    lines = (f"  {row['settings']}: {row['warnings'] or 'none'}" for row in rows)
    return ["Warnings, and the runs that raised them:", *_all_wrapped(lines)]


def _notes(rows: list[_Row], measures: list[str]) -> list[str]:
    notes = ["Intervals are Student's t over seeds, and need two."]
    if "gain" in measures and "utility" not in measures:
        notes.append("Seeds share the logged data, so these intervals leave out its sampling error.")
    baselines = {row["baseline"] for row in rows if _is_compared(row)}
    if baselines:
        notes.append(
            "A difference is a setting less its baseline, seed by seed. Unpaired seeds are in only one of them."
        )
    if "bare_utility_mean" in rows[0] or "bare_episode_return_mean" in rows[0]:
        notes.append("Bare is the policy without its guards.")
    alone = [row["settings"] for row in rows if not _is_compared(row) and row["settings"] not in baselines]
    if alone and len(rows) > 1:
        notes.append(f"Not compared, as no baseline has the same env and data: {'; '.join(alone)}.")
    if "gain" in measures and any(_is_compared(row) and pd.isna(row["gain_pairs"]) for row in rows):
        notes.append("Gains at different gammas are not compared.")
    fewer = [row["settings"] for row in rows if measures and max(row[f"{m}_seeds"] for m in measures) < row["runs"]]
    if fewer:
        notes.append(f"Fewer seeds than runs, as a repeated seed counts once: {'; '.join(fewer)}.")
    return _all_wrapped(notes)


def _is_compared(row: _Row) -> bool:
    return not pd.isna(row["baseline"]) and row["baseline"] != row["settings"]


def _own_count(row: _Row, measure: str, what: str) -> str:
    """Older runs have no bare score, so it may rest on fewer seeds than the row shows."""
    count = row[f"bare_{measure}_{what}"]
    return f" (n={count})" if count and count != row[f"{measure}_{what}"] else ""


def _interval(row: _Row, name: str) -> str:
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return "-" if pd.isna(low) else f"[{_number(low)}, {_number(high)}]"


def _number(value: float, sign: str = "") -> str:
    if pd.isna(value):
        return "-"
    size = abs(value)
    style = ".3f" if size == 0 or 0.01 <= size < 100 else ".1f" if 100 <= size < 1e6 else ".2g" if size < 1 else ".3g"
    return format(value, sign + style)


def _aligned(lines: list[list[str]]) -> list[str]:
    """Labels wrap, so that figures never do. A line of one cell is a heading."""
    full = [cells for cells in lines if len(cells) > 1]
    label_width, *widths = (max(map(len, column)) for column in zip(*full, strict=True))
    label_width = min(label_width, _WIDTH - sum(widths) - len(_GAP) * len(widths))
    text = []
    for label, *cells in lines:
        if not cells:
            text += _wrapped(label)
            continue
        first, *rest = _wrapped(label, label_width)
        text += [_GAP.join([first.ljust(label_width), *map(str.rjust, cells, widths)]), *rest]
    return text


def _all_wrapped(texts: Iterable[str]) -> list[str]:
    return [line for text in texts for line in _wrapped(text)]
