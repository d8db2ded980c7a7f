"""Reading one person's glucose, bolus, meal and heart-rate files."""

from collections.abc import Sequence

import pandas as pd

from ptlearn.data.account import Account
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError
from ptlearn.frames.dates import Times
from ptlearn.frames.numbers import Numbers, without_unit
from ptlearn.glucose.insulin import USUAL_DURATION
from ptlearn.glucose.readers.decisions import Interval, build_decisions
from ptlearn.glucose.readers.device_times import placed_rows, read_device_times
from ptlearn.glucose.readers.intervals import Logs
from ptlearn.glucose.readers.sensitivity import stated_dosing
from ptlearn.glucose.readers.signal_files import Columns, Sheet, SignalFile, open_signals
from ptlearn.glucose.readers.signals import clean_activity, clean_glucose
from ptlearn.readers.files.opening import Source


def read_cgm(
    glucose: Source,
    bolus: Source,
    meals: Source | None,
    heart_rate: Source | None = None,
    doses: int | Sequence[float] | None = None,
    *,
    interval: Interval = 60,
    extras: Sequence[str] | None = None,
    columns: Columns | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: Sheet = None,
    timezone: str | None = None,
    sensitivity: float | None = None,
    insulin_duration: float = USUAL_DURATION,
    continuous: bool = False,
    adjust: bool = False,
) -> Trajectories:
    """Read one person's glucose, insulin and meals as decisions about the bolus. A day is a subject.

    Each source is a table with a time and a value, in any form that `read_table` takes. One table may serve for
    several signals. The state is mean glucose in mg/dL, mean heart rate and total carbohydrate over the interval before
    a decision. The action is the level of bolus insulin over the interval after it, whose mean glucose g gives the
    reward:

        reward = -(max(g - 140, 0)^1.35 + max(80 - g, 0)^2) / 30

    Args:
        glucose: sensor readings, in mg/dL or mmol/L.
        bolus: insulin doses, in units. Those marked as long-acting, basal or priming are set aside.
        meals: carbohydrate. None leaves it out of the state.
        heart_rate: beats a minute. None leaves it out of the state.
        doses: 2 for no or yes; more for levels of equal width, as the paper's 14; or cut points in units.
            By default 2 or, with a `sensitivity`, up to 8 that were about equally common.
        interval: minutes between decisions, or a duration such as "2h".
        extras: further states, from "trend", "coming_meal", "recent_insulin" and "time_of_day". By default none
            or, with a `sensitivity`, the first three.
        columns: header names that are not found by themselves, under keys such as "bolus" and "bolus_time".
            A list of names for "bolus" or "meals" is added up.
        dayfirst, decimal, encoding: as in `read_table`, for all the sources.
        sheet: a workbook's sheet: one name, or a name for each signal, as {"glucose": "CGM", "bolus": "Pump"}.
        timezone: the person's zone, such as "Europe/Berlin". Times in UTC or with an offset are brought to it.
        sensitivity: the mg/dL by which one unit of insulin lowers this person's glucose, as in a pump's settings.
            With it, a fit learns from replays of the log under other doses.
        insulin_duration: the hours for which a dose acts in those replays.
        continuous: the bolus is an amount, and a policy advises amounts. Leave out `doses`.
        adjust: with a `sensitivity`, the state gains planned_dose, what the person meant to take, and `policy.dose`
            is the amount to take instead. For real people this does far better than replacing their doses.

    Returns:
        N transitions, one for each interval with every signal known, with states (N, d) and actions 0, 1, ...

    Example:
        >>> import pandas as pd
        >>> hours = pd.date_range("2024-01-01 08:00", periods=4, freq="h")
        >>> glucose = pd.DataFrame({"time": hours, "glucose": [180, 120, 50, 100]})
        >>> bolus = pd.DataFrame({"time": ["2024-01-01 09:10"], "dose": [4]})
        >>> data = read_cgm(glucose, bolus, meals=None)
        >>> data
        Trajectories(3 transitions, 1 subject, states=['glucose'], actions=[0, 1])
        >>> data.states.tolist(), data.actions.tolist()
        ([[180.0], [120.0], [50.0]], [1, 0, 0])
        >>> float(data.rewards[1])  # the hour at 50 mg/dL
        -30.0
    """
    if glucose is None or bolus is None:
        raise DataError("Both a glucose file and a bolus file are needed.")
    dosing = stated_dosing(sensitivity, insulin_duration)
    account = Account()
    given = {"glucose": glucose, "bolus": bolus, "meals": meals, "heart_rate": heart_rate}
    sources = {signal: source for signal, source in given.items() if source is not None}
    files = open_signals(sources, dict(columns or {}), encoding, sheet, account)
    all_times = read_device_times([(file.table, file.time_cells) for file in files], dayfirst, account, timezone)
    logs = _read_logs(files, all_times, decimal, account)
    return build_decisions(logs, doses, interval, extras, dosing, account, continuous, adjust)


def _read_logs(files: list[SignalFile], all_times: list[Times], decimal: str | None, account: Account) -> Logs:
    """The glucose file comes first, and names the data in errors."""
    series = {
        file.signal: _read_signal(file, times, decimal, account) for file, times in zip(files, all_times, strict=True)
    }
    return Logs(
        source=files[0].table.source,
        glucose=series["glucose"],
        boluses=series["bolus"],
        meals=series.get("meals", pd.Series(dtype=float)),
        activity=clean_activity(series["heart_rate"], account) if "heart_rate" in series else None,
        leave_out={"carbs": "meals=None", "heart_rate": "heart_rate=None"},
    )


def _read_signal(file: SignalFile, times: Times, decimal: str | None, account: Account) -> pd.Series:
    """The signal's values, indexed by time."""
    numbers = Numbers(file.table, account, decimal)
    own = file.time_cells.index.isin(file.value_cells[0].index)
    times = Times(times.local[own], times.offsets[own], times.has_clock[own])
    placed = placed_rows(file.table, file.signal, file.time_cells[own], times, account)
    index = pd.DatetimeIndex(times.local[placed]).rename(None)
    columns = [without_unit(cells[placed], account) for cells in file.value_cells]
    names = " plus ".join(repr(cells.name) for cells in columns)
    account.assume(f"The {file.signal} column is {names}, timed by {file.time_cells.name!r}.")
    if file.signal == "glucose":
        return clean_glucose(columns[0], index, numbers, account)
    parts = pd.DataFrame(dict(enumerate(map(numbers.require, columns))), index)
    return parts.sum(axis=1, min_count=1).rename(file.signal)
