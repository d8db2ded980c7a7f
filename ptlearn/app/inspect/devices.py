"""Devices' downloads and OhioT1DM. Only counts and ranges are shown, so no name or serial number can be."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ptlearn.app.inspect.layout import aligned, paragraph
from ptlearn.app.inspect.plan import Plan
from ptlearn.data.account import Account
from ptlearn.errors import DataError
from ptlearn.glucose.readers.exports.events import pick_events
from ptlearn.glucose.readers.exports.reader import read_export, read_logs
from ptlearn.glucose.readers.exports.recognition import Download, open_download
from ptlearn.glucose.readers.exports.settings import pump_sensitivity
from ptlearn.glucose.readers.intervals import Logs
from ptlearn.glucose.readers.ohio import FILE_NAMES, find_files, find_patients, read_ohio

SENSITIVITY = (
    "With env.sensitivity=N, the mg/dL by which one unit of insulin lowers this person's glucose, a fit learns from "
    "replays of the log under other doses. Without it, the fit can only compare the doses that were given."
)


def download_lines(paths: list[str], given: dict[str, Any]) -> Iterator[str]:
    account = Account()
    download = open_download(paths, None, given.get("encoding"), account)
    vendors = " and ".join(dict.fromkeys(rows.layout.vendor for rows in download.tables))
    yield f"A device's download in the layout of {vendors or 'a known vendor'}, with {account.rows_read:,} rows.\n"
    plan = Plan("export", {"path": paths if len(paths) > 1 else paths[0]} | given)
    sensitivity = pump_sensitivity(download.tables, account)
    if sensitivity:
        plan.notes.append(f"The pump's sensitivity is {sensitivity:.3g} mg/dL a unit, and a fit replays the log by it.")
        plan.guess("doses", 8, "with the default of 2, there is one size of bolus for every meal")
    else:
        plan.notes.append(SENSITIVITY)
    try:
        yield from _signal_lines(read_logs(download, None, None, None, account))
    except DataError:  # the trial of the command says why
        yield from _count_lines(open_download(paths, None, given.get("encoding"), Account()))
    yield from plan.lines(read_export)


def _signal_lines(logs: Logs) -> Iterator[str]:
    signals = [
        ("glucose readings", logs.glucose, "mg/dL"),
        ("boluses", logs.boluses[logs.boluses > 0], "units"),
        ("meals", logs.meals[logs.meals > 0], "g"),
    ]
    return aligned([["", "count", "span", "range"], *(_signal_row(*each) for each in signals)])


def _signal_row(name: str, values: pd.Series, unit: str) -> list[str]:
    if values.empty:
        return [name, "0", "", ""]
    first, last = values.index.min().date(), values.index.max().date()
    span = f"{first} to {last}, {(last - first).days + 1:,} days"
    return [name, f"{len(values):,}", span, f"{values.min():.3g} to {values.max():.3g} {unit}"]


def _count_lines(download: Download) -> Iterator[str]:
    kinds = [kind for rows in download.tables for kind in pick_events(rows, Account()).query("amount != 0")["kind"]]
    return aligned([str(kind), f"{count:,}"] for kind, count in pd.Series(kinds, dtype=object).value_counts().items())


def is_ohio(path: Path) -> bool:
    return any(path.rglob(FILE_NAMES)) if path.is_dir() else path.match(FILE_NAMES)


def ohio_lines(path: str) -> Iterator[str]:
    patients = find_patients(path)
    yield paragraph(f"{path}: OhioT1DM files.")
    yield ""
    yield from aligned([["patient", "files"], *([each, _files_of(each, find_files(path))] for each in patients)])
    plan = Plan("ohio", {"path": path}, notes=[SENSITIVITY])
    first = next(iter(patients), "")
    plan.guess("patient", int(first) if first.isdecimal() else first, "the first; a run takes one", len(patients) == 1)
    yield from plan.lines(lambda path, **options: read_ohio(path, **options))


def _files_of(patient: str, files: Sequence[Path]) -> str:
    return ", ".join(file.name for file in files if file.name.startswith(f"{patient}-"))
