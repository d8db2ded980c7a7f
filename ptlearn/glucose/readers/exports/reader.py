"""Reading what a glucose sensor's or an insulin pump's maker lets its user download."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

import pandas as pd

from ptlearn.data.account import Account
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError, check_choice
from ptlearn.files import PathLike
from ptlearn.glucose.insulin import USUAL_DURATION
from ptlearn.glucose.readers.decisions import Interval, build_decisions
from ptlearn.glucose.readers.exports import kinds
from ptlearn.glucose.readers.exports.clock import place_events
from ptlearn.glucose.readers.exports.events import pick_events
from ptlearn.glucose.readers.exports.layout import Rows
from ptlearn.glucose.readers.exports.logs import gather_logs
from ptlearn.glucose.readers.exports.people import check_names
from ptlearn.glucose.readers.exports.recognition import Download, open_download
from ptlearn.glucose.readers.exports.settings import pump_sensitivity
from ptlearn.glucose.readers.exports.vendors import LAYOUTS
from ptlearn.glucose.readers.intervals import Logs
from ptlearn.glucose.readers.sensitivity import stated_dosing
from ptlearn.glucose.readers.state import telling_extras


def read_export(
    path: PathLike | Iterable[PathLike],
    doses: int | Sequence[float] | None = None,
    *,
    interval: Interval = 60,
    extras: Sequence[str] | None = None,
    meals: bool | None = None,
    columns: Mapping[str, str] | None = None,
    timezone: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    sensitivity: float | Literal[False] | None = None,
    insulin_duration: float = USUAL_DURATION,
    continuous: bool = False,
    adjust: bool = False,
) -> Trajectories:
    """Read one person's download, as it was saved, as decisions about the bolus. A day is a subject.

    Dexcom Clarity, LibreView, CareLink, Nightscout, Tidepool, Glooko, Tandem, Diasend and AZT1D are recognised by their
    content. States, actions and rewards are those of `read_cgm`. Long-acting insulin, basal, priming, meter readings
    and exact copies are set aside, and the data's `account` counts them.

    Args:
        path: a file, a folder or a zip, or a list of them. They may overlap, and come from several vendors.
        doses: 2 for no or yes; more for levels of equal width; or cut points in units. By default 2 or, if you
            give a `sensitivity`, up to 8 that were about equally common.
        interval: minutes between decisions, or a duration such as "2h".
        extras: further states, as in `read_cgm`. By default "trend", "recent_insulin" and, if there are meals,
            "coming_meal". An empty list gives the paper's state.
        meals: whether carbohydrate is in the state. By default it is, if logged on a quarter of the days or more.
        columns: header names for a table of another layout, under the keys "time", "glucose", "bolus" and "meals".
        timezone: the person's zone, such as "Europe/Berlin", for times in UTC. By default, the one the download gives.
        dayfirst, encoding: as in `read_table`, for all the files.
        sensitivity, insulin_duration: as in `read_cgm`. By default the sensitivity is the pump's own setting, where
            the download has one. False learns from the log as it stands.
        continuous, adjust: as in `read_cgm`.

    Returns:
        N transitions, one for each interval with every signal known, with states (N, d) and actions 0, 1, ...

    Example:
        >>> import pathlib, tempfile
        >>> lines = ["Timestamp,Event Type,Event Subtype,Glucose Value (mg/dL),Insulin Value (u)"]
        >>> lines += [f"2024-01-01T{hour:02}:00:00,EGV,,{100 + hour}," for hour in range(8, 12)]
        >>> lines += ["2024-01-01T09:10:00,Insulin,Fast-Acting,,4", "2024-01-01T10:10:00,Insulin,Long-Acting,,22"]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = pathlib.Path(folder, "clarity.csv").write_text("\\n".join(lines))
        ...     data = read_export(folder, extras=[])
        >>> data.states.tolist(), data.actions.tolist()
        ([[108.0], [109.0], [110.0]], [1, 0, 0])
        >>> data.account.dropped["doses of long-acting insulin"]
        1
    """
    check_choice("meals", meals, [True, False, None])
    if meals is None and "coming_meal" in (extras or []):
        meals = True
    dosing = stated_dosing(sensitivity, insulin_duration)
    account = Account()
    download = open_download(path, columns, encoding, account)
    logs = read_logs(download, meals, dayfirst, timezone, account)
    if sensitivity is None:
        dosing = dosing._replace(sensitivity=pump_sensitivity(download.tables, logs, account))
    if extras is None and not adjust:
        extras = telling_extras(logs)
    return build_decisions(logs, doses, interval, extras, dosing, account, continuous, adjust)


def read_logs(
    download: Download, meals: bool | None, dayfirst: bool | None, timezone: str | None, account: Account
) -> Logs:
    check_names(download.tables)
    picked = [(rows, events) for rows in download.tables if len(events := pick_events(rows, account))]
    _check_signals(download, picked, account)
    picked.sort(key=lambda each: not _has(each[1], "glucose"))  # the sensor's zone is the person's
    events = place_events(picked, dayfirst, timezone, account)
    return gather_logs(events, [rows for rows, _ in picked], meals, account)


def _check_signals(download: Download, picked: Sequence[tuple[Rows, pd.DataFrame]], account: Account) -> None:
    if not download.tables and not download.unread:
        raise DataError("The download is empty: it has no rows under a header.")
    if not download.tables:
        known = ", ".join(dict.fromkeys(layout.vendor for layout in LAYOUTS))
        raise DataError(f"Found no rows in the layout of {known}.{download.advice()}")
    vendors = " and ".join(dict.fromkeys(rows.layout.vendor for rows in download.tables))
    account.assume(f"The layout is that of {vendors}.")
    if not any(_has(events, "glucose") for _, events in picked):
        raise DataError(
            f"This download ({vendors}) has no sensor readings{_only([kinds.METER], account)}. "
            f"Give the sensor's file with it, in a list or a folder.{download.advice()}"
        )
    if not any(_has(events[events["amount"] > 0], "bolus") for _, events in picked):
        only = _only([kinds.LONG_ACTING, kinds.OTHER_INSULIN, kinds.BASAL], account)
        raise DataError(
            f"This download ({vendors}) has no bolus insulin of known size{only}, so no decision can be learned from. "
            f"Give the pump's or the pen's file with it, in a list or a folder.{download.advice()}"
        )


def _has(events: pd.DataFrame, signal: str) -> bool:
    return bool((events["signal"] == signal).any())


def _only(set_aside: Sequence[str], account: Account) -> str:
    found = [f"{account.dropped[kind]:,} {kind}" for kind in set_aside if kind in account.dropped]
    return f", only {' and '.join(found)}" if found else ""
