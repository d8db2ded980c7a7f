"""Devices' downloads and OhioT1DM. Only counts and ranges are shown, so no name or serial number can be."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ptlearn.app.inspect.layout import aligned, paragraph
from ptlearn.app.inspect.plan import Plan
from ptlearn.data.account import Account
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError, counted
from ptlearn.glucose.insulin import insulin_of
from ptlearn.glucose.readers.exports.events import pick_events
from ptlearn.glucose.readers.exports.reader import read_export, read_logs
from ptlearn.glucose.readers.exports.recognition import Download, open_download
from ptlearn.glucose.readers.exports.settings import OPENING
from ptlearn.glucose.readers.intervals import Logs
from ptlearn.glucose.readers.ohio import FILE_NAMES, find_files, find_patients, read_ohio

SENSITIVITY = (
    "Add env.sensitivity=N adjust=true (N: mg/dL that a unit lowers), so that a fit can replay changes to their doses."
)
_ADJUSTING = "With adjust=true the policy advises changes to the person's own doses, and does not replace them."


def download_lines(paths: list[str], given: dict[str, Any]) -> Iterator[str]:
    account = Account()
    download = open_download(paths, None, given.get("encoding"), account)
    vendors = " and ".join(dict.fromkeys(rows.layout.vendor for rows in download.tables))
    yield (
        f"A device's download in the layout of {vendors or 'a known vendor'}, with "
        f"{counted(account.rows_read, 'row')}.\n"
    )
    plan = Plan("export", {"path": paths if len(paths) > 1 else paths[0]} | given)
    try:
        yield from _signal_lines(read_logs(download, None, None, None, account))
    except DataError:  # the trial of the command says why
        yield from _count_lines(open_download(paths, None, given.get("encoding"), Account()))
    *lines, command = plan.lines(partial(_read_as_proposed, plan))
    yield from lines
    yield f"{command} adjust=true" if _ADJUSTING in plan.notes else command


def _read_as_proposed(plan: Plan, **options: Any) -> Trajectories:
    """The sensitivity comes from the run's own reader, so the two cannot differ. The plan's notes say what it is."""
    data = read_export(**options)
    if data.insulin is None:
        plan.notes += [*(each for each in data.account.assumed if each.startswith(OPENING)), SENSITIVITY]
        return data
    plan.notes += [
        f"{OPENING} is {insulin_of(data).sensitivity:.3g} mg/dL a unit, and a fit replays by it.",
        _ADJUSTING,
    ]
    return read_export(**options, adjust=True)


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
    span = f"{first} to {last}, {counted((last - first).days + 1, 'day')}"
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
