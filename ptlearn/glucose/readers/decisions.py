"""One person's timed readings and events, as the decision problem of the paper's glucose study."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from ptlearn.data import limits
from ptlearn.data.account import Account
from ptlearn.data.conventions import Conventions
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError, check_choice, check_flag
from ptlearn.glucose.insulin import PLANNED, boluses_every, glycaemic_reward
from ptlearn.glucose.plugin import ReplayedInsulin
from ptlearn.glucose.readers.intervals import Intervals, Logs, summarise
from ptlearn.glucose.readers.losses import report_losses
from ptlearn.glucose.readers.people import check_one_trace
from ptlearn.glucose.readers.planned import as_adjustments, extras_for_adjusting
from ptlearn.glucose.readers.sensitivity import Dosing, account_for
from ptlearn.glucose.readers.signals import possible_doses, possible_meals, without_strays
from ptlearn.glucose.readers.state import EXTRAS, State, extra_state, paper_state, telling_extras
from ptlearn.readers.cells.doses import cut_doses, grid_doses
from ptlearn.readers.transitions import build_transitions

Interval = float | str | timedelta
_SHORTEST_STEP = pd.Timedelta(minutes=5)  # a sensor's usual spacing; shorter intervals would often hold no reading
_REPLAY_LEVELS = 8  # enough to fit a dose to a meal
_MOST_HOURS_DOSED = 0.8  # as a share. Meals and corrections leave the night and much of the day without a bolus.
_FEWEST_HOURS = 24  # by which to tell
_DOSES_PER_LEVEL = 8  # so that a short log still supports its top level


def build_decisions(
    logs: Logs,
    doses: int | Sequence[float] | None,
    interval: Interval,
    extras: Sequence[str] | None,
    dosing: Dosing,
    account: Account,
    continuous: bool = False,
    adjust: bool = False,
) -> Trajectories:
    """A decision at the start of every interval, with a day as a subject. The options are those of `read_cgm`."""
    check_flag("continuous", continuous)
    check_flag("adjust", adjust)
    step = _step_length(interval)
    logs = _plausible(logs, account)
    extras = None if extras is None else _checked_extras(extras)
    if adjust:
        extras = extras_for_adjusting(extras, not logs.meals.empty, dosing, account)
    elif extras is None:
        extras = _default_extras(logs, dosing, account)
    _check_logs(logs, account)
    account_for(dosing, logs.boluses, account)

    intervals = summarise(logs, step, account)
    state = paper_state(intervals) | extra_state(logs, intervals, extras)
    amounts = _usable_amounts(intervals, state)
    _warn_of_basal(logs, account)
    if adjust:
        actions, cuts = np.where(np.isnan(amounts), -1, 0), [0.0]
    elif continuous:
        actions, cuts = grid_doses(amounts, doses, "doses", with_none=True)
    else:
        actions, cuts = _dose_levels(amounts, doses, dosing, account)
    report_losses(logs, intervals, state, actions >= 0, account)
    if adjust:
        planned = {PLANNED: np.nan_to_num(intervals.insulin)}  # an unknown dose costs its own decision, and no other
        return as_adjustments(_pair_intervals(intervals, state | planned, actions, cuts, dosing, account))
    data = _pair_intervals(intervals, state, actions, cuts, dosing, account)
    return replace(data, conventions=replace(data.conventions, continuous=continuous))


def _step_length(interval: Interval) -> pd.Timedelta:
    try:
        step = pd.Timedelta(interval) if isinstance(interval, str | timedelta) else pd.Timedelta(minutes=interval)
        if step >= _SHORTEST_STEP and not pd.Timedelta(days=1) % step:
            return step
    except (TypeError, ValueError):
        pass
    raise DataError(f"interval must be at least 5 minutes and divide a day, as 30 and '2h' do, not {interval!r}.")


def _default_extras(logs: Logs, dosing: Dosing, account: Account) -> Sequence[str]:
    if not dosing.stated:
        return []
    extras = telling_extras(logs)
    account.assume(f"With a sensitivity, the state also holds {', '.join(extras)} (extras=[] leaves them out).")
    return extras


def _checked_extras(extras: Sequence[str]) -> Sequence[str]:
    names = [extras] if isinstance(extras, str) else extras
    for name in names:
        check_choice("extras", name, EXTRAS)
    return names


def _plausible(logs: Logs, account: Account) -> Logs:
    return replace(
        logs,
        glucose=without_strays(logs.glucose, "glucose readings", account),
        boluses=possible_doses(without_strays(logs.boluses, "boluses", account), account),
        meals=possible_meals(without_strays(logs.meals, "meals", account), account),
    )


def _check_logs(logs: Logs, account: Account) -> None:
    has_bolus = logs.boluses.between(0, np.inf, "left").any()
    if logs.glucose.empty or not has_bolus:
        lacking = "glucose reading" if logs.glucose.empty else "bolus to go with its glucose"
        dropped = "; ".join(f"{count:,} {what}" for what, count in account.dropped.items())
        raise DataError(
            f"{logs.source}: there is no usable {lacking}." + (f" Set aside: {dropped}." if dropped else "")
        )
    check_one_trace(logs.source, logs.glucose)
    span = logs.glucose.index.max() - logs.glucose.index.min()
    limits.check_limit(logs.source, span.days, limits.MAX_DAYS, "days of glucose")


def _usable_amounts(intervals: Intervals, state: State) -> np.ndarray:
    """Each decision's dose, or NaN where it cannot be learned from, so that the levels span only the others."""
    complete = np.logical_and.reduce([np.isfinite(values) for values in state.values()])
    return np.where(complete & np.append(complete[1:], False), intervals.insulin, np.nan)


def _warn_of_basal(logs: Logs, account: Account) -> None:
    """By the hours that have a reading, whatever the interval: a long one would often hold a bolus."""
    hours = pd.DatetimeIndex(logs.glucose.dropna().index).floor("h").unique()
    dosed = hours.isin(pd.DatetimeIndex(logs.boluses.index[logs.boluses > 0]).floor("h"))
    if len(dosed) >= _FEWEST_HOURS and dosed.mean() > _MOST_HOURS_DOSED:
        account.warn(
            "looks_like_basal",
            f"Insulin is logged in {dosed.mean():.0%} of the hours, so it seems to include the basal rate. Advice "
            "would then be for the total, and no dose would mean no basal either. Give the boluses alone.",
        )


def _dose_levels(
    amounts: np.ndarray, doses: int | Sequence[float] | None, dosing: Dosing, account: Account
) -> tuple[np.ndarray, list[float]]:
    """Each decision's level, -1 where it cannot be learned from, and the cut points."""
    if doses is None and dosing.stated:
        account.assume("With a sensitivity, doses are cut into levels that were about equally common (see doses).")
        count = np.clip(1 + (amounts > 0).sum() // _DOSES_PER_LEVEL, 2, _REPLAY_LEVELS)
        return cut_doses(amounts, int(count), "doses", account, with_none=True)
    if doses is None and dosing.sensitivity is not None:
        account.assume("The choice is no bolus or one of the usual size; doses=8 lets a policy fit it to the meal.")
    return cut_doses(amounts, 2 if doses is None else doses, "doses", account, equal_width=True)


def _pair_intervals(
    intervals: Intervals, state: State, actions: np.ndarray, cuts: list[float], dosing: Dosing, account: Account
) -> Trajectories:
    starts = intervals.grid.starts
    minutes = intervals.grid.step.total_seconds() / 60
    account.assume(f"A decision is made every {minutes:g} minutes of device time; a day is a subject.")
    insulin = None
    if dosing.sensitivity is not None:
        times = ((starts - pd.Timestamp(0)) // intervals.grid.step).to_numpy()
        insulin = ReplayedInsulin(dosing.sensitivity, dosing.duration, minutes, times[actions >= 0])
    return build_transitions(
        subjects=(starts - starts[0].normalize()).days.to_numpy(),
        states=np.column_stack(list(state.values())),
        actions=actions,
        rewards=glycaemic_reward(intervals.glucose),
        follows=np.arange(len(starts)) < len(starts) - 1,
        account=account,
        count_losses=False,
        amounts=intervals.insulin,
        state_names=list(state),
        action_labels=list(range(len(cuts) + 1)),
        dose_cuts=cuts,
        known_effect={"glucose": "lowers"},
        insulin=insulin,
        treatment=boluses_every(minutes),
        conventions=Conventions(glucose_interval=minutes),
    )
