"""Reading the XML files of the OhioT1DM data set."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException, ElementTree

from ptlearn.data import limits
from ptlearn.data.account import Account
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError, suggest
from ptlearn.files import PathLike
from ptlearn.frames.dates import read_times
from ptlearn.frames.numbers import Numbers
from ptlearn.frames.table import Table
from ptlearn.glucose.insulin import USUAL_DURATION
from ptlearn.glucose.readers.decisions import Interval, build_decisions
from ptlearn.glucose.readers.intervals import Logs
from ptlearn.glucose.readers.sensitivity import stated_dosing
from ptlearn.glucose.readers.signals import clean_activity, clean_glucose, possible_doses
from ptlearn.readers.files.decoding import decode, read_bytes

FILE_NAMES = "*-ws-t*ing.xml"
_COHORTS = {2018: ("559", "563", "570", "575", "588", "591"), 2020: ("540", "544", "552", "567", "584", "596")}
# Each stream's attributes for the start, the amount and the end.
_STREAMS = {
    "glucose_level": ("ts", "value", ""),
    "bolus": ("ts_begin", "dose", "ts_end"),
    "meal": ("ts", "carbs", ""),
    "basis_heart_rate": ("ts", "value", ""),
    "acceleration": ("ts", "value", ""),
}
_HOW_TO_APPLY = (
    "The OhioT1DM data need a data use agreement: apply through the OhioT1DM Dataset page of its authors, Cindy "
    "Marling and Razvan Bunescu, then give the unpacked folder."
)
_DECLARATION = rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)"""
_MINUTE = pd.Timedelta(minutes=1)
_LONGEST_BOLUS = pd.Timedelta(days=1)  # a later end is a mistyped date, not an extended bolus


def read_ohio(
    folder: PathLike,
    patient: int | str,
    doses: int | Sequence[float] | None = None,
    *,
    interval: Interval = 60,
    extras: Sequence[str] | None = None,
    sensitivity: float | None = None,
    insulin_duration: float = USUAL_DURATION,
    continuous: bool = False,
    adjust: bool = False,
) -> Trajectories:
    """Read a patient's training file, test file or both, wherever they lie under `folder`.

    States, actions and rewards are as in `read_cgm`. The 2018 cohort gets heart rate in its state, and the 2020
    cohort gets acceleration.

    Args:
        folder: the unpacked OhioT1DM data set, or one of its XML files.
        patient: the number that starts the files' names, such as 559.
        doses: as in `read_cgm`. Without a sensitivity, None gives 2 levels for the 2018 cohort and 14 for 2020.
        interval, extras, sensitivity, insulin_duration, continuous, adjust: as in `read_cgm`.

    Returns:
        N transitions, with states (N, d). A day is a subject.
    """
    dosing = stated_dosing(sensitivity, insulin_duration)
    account = Account()
    patient = str(patient)
    files = [file for file in find_files(folder) if file.name.startswith(f"{patient}-")]
    if not files:
        raise DataError(f"{folder} has no file of patient {patient}. {suggest(patient, find_patients(folder))}")
    parsed = [_read_file(file, patient, account) for file in files]
    streams = {name: _merge([each[name] for each in parsed], name, account) for name in _STREAMS}
    is_2020 = patient in _COHORTS[2020] or (patient not in _COHORTS[2018] and len(streams["acceleration"]) > 0)
    account.assume(
        f"Patient {patient} is of the {2020 if is_2020 else 2018} cohort; read {', '.join(f.name for f in files)}."
    )
    if doses is None and not (dosing.stated or continuous):
        doses = 14 if is_2020 else 2
    logs = _as_logs(str(files[0]), streams, is_2020, account)
    return build_decisions(logs, doses, interval, extras, dosing, account, continuous, adjust)


def find_files(folder: PathLike) -> list[Path]:
    root = Path(str(folder)).expanduser()
    files = [root] if root.is_file() else sorted(root.rglob(FILE_NAMES))
    if not files:
        raise DataError(
            f"{root} {'holds no file like 559-ws-training.xml' if root.exists() else 'does not exist'}. {_HOW_TO_APPLY}"
        )
    return files


def find_patients(folder: PathLike) -> list[str]:
    return sorted({file.name.partition("-")[0] for file in find_files(folder) if not file.name.startswith(".")})


def _read_file(file: Path, patient: str, account: Account) -> dict[str, pd.DataFrame]:
    try:
        root = ElementTree.fromstring(_xml_text(file, account), forbid_dtd=True)
    except DefusedXmlException:
        raise DataError(f"{file} declares a DTD or entities, which OhioT1DM files do not. It was not read.") from None
    except ElementTree.ParseError as error:
        raise DataError(f"{file} is cut short or is not XML: {error}.") from None
    if root.tag != "patient" or root.get("id", patient).strip() != patient:
        raise DataError(f'{file} does not start with <patient id="{patient}">.')
    streams = {}
    for name, attributes in _STREAMS.items():
        events = [event.attrib for event in root.iterfind(f"{name}/event")]
        limits.check_limit(file, len(events), limits.MAX_ROWS, f"<{name}> events")
        account.rows_read += len(events)
        distinct = {frozenset(event.items()): event for event in events}
        account.drop(f"{name} events that are exact copies of another", len(events) - len(distinct))
        rows = [[event.get(key, "") for key in attributes] for event in distinct.values()]
        table = Table(
            f"{file} <{name}>",
            pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1), [*attributes[:2], "end"], dtype="str"),
        )
        streams[name] = _read_events(table, name, account)
    return streams


def _xml_text(file: Path, account: Account) -> str:
    """Decoded here, since the XML parser knows no multi-byte encoding but Unicode's."""
    content = read_bytes(file)
    declared = re.match(_DECLARATION, content)
    name = declared[1].decode() if declared else ""
    # A declaration that can be read as ASCII is not in UTF-16 or UTF-32, whatever it says.
    if not name or re.match(r"(?i)utf-?(16|32)", name):
        return decode(content, str(file), None, account).lstrip()
    try:
        return content.decode(name, "replace").lstrip()  # only notes, which are not read, go beyond ASCII
    except (LookupError, UnicodeError):
        raise DataError(f"{file} declares the encoding {name!r}, which is not known. Save it as UTF-8.") from None


def _read_events(table: Table, name: str, account: Account) -> pd.DataFrame:
    begins, amounts, ends = (cells for _, cells in table.frame.items())
    start, end = read_times([(table, begins), (table, ends)], True, account)
    placed = start.local.notna() & start.has_clock
    numbers = Numbers(table, account)
    account.drop(f"{name} events with an unreadable time", (~placed).sum())
    if name == "glucose_level":
        readings = clean_glucose(amounts[placed], pd.DatetimeIndex(start.local[placed]), numbers, account)
        return pd.DataFrame({"start": readings.index, "amount": readings.to_numpy()})
    return pd.DataFrame({"start": start.local, "amount": numbers.require(amounts), "end": end.local})[placed]


def _merge(files: list[pd.DataFrame], name: str, account: Account) -> pd.DataFrame:
    """An event in two files counts once. Two alike in one file differ in type, as the halves of a dual bolus do."""
    numbered = pd.concat([each.assign(copy=each.groupby(list(each), dropna=False).cumcount()) for each in files])
    account.drop(f"{name} events that are in two files", numbered.duplicated().sum())
    return numbered.drop_duplicates()


def _as_logs(source: str, streams: dict[str, pd.DataFrame], is_2020: bool, account: Account) -> Logs:
    if is_2020:
        activity = _by_time(streams["acceleration"]).rename("acceleration")
    else:
        activity = _by_time(streams["basis_heart_rate"]).rename("heart_rate")
    boluses = streams["bolus"]  # checked whole, since a small part of an impossible dose looks possible
    return Logs(
        source=source,
        glucose=_by_time(streams["glucose_level"]),
        boluses=_spread(boluses.assign(amount=possible_doses(boluses["amount"], account))),
        meals=_by_time(streams["meal"]),
        activity=clean_activity(activity, account),
    )


def _by_time(events: pd.DataFrame) -> pd.Series:
    return pd.Series(events["amount"].to_numpy(), pd.DatetimeIndex(events["start"]))


def _spread(boluses: pd.DataFrame) -> pd.Series:
    """An extended bolus is given evenly, so split it at whole minutes."""
    times, amounts = [], []
    for start, end, dose in zip(boluses["start"], boluses["end"], boluses["amount"], strict=True):
        if start < end <= start + _LONGEST_BOLUS:
            edges = pd.date_range(start.ceil(_MINUTE), end, freq=_MINUTE).union([start, end])
            times += list(edges[:-1])
            amounts += list((edges[1:] - edges[:-1]) / (end - start) * dose)
        else:
            times.append(start)
            at_once = pd.isna(end) or end == start
            amounts.append(dose if at_once else np.nan)  # an impossible end hides when it was given
    return pd.Series(amounts, pd.DatetimeIndex(times), dtype=float)
