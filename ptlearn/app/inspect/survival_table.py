"""Guessing the options of `read_survival`."""

import math
from collections.abc import Sequence

import numpy as np

from ptlearn.app.inspect import long_table, names, roles
from ptlearn.app.inspect.columns import DATE, NUMBER, Column
from ptlearn.app.inspect.follow_up import FollowUp, event_codes
from ptlearn.app.inspect.plan import Plan
from ptlearn.app.inspect.quoting import NEEDED
from ptlearn.data.account import Account
from ptlearn.data.survival import Survival
from ptlearn.readers.survival.timing import set_origin

_STILL_FOLLOWED = 0.25  # of the subjects, at `until`
_PLANNED_END = 0.1  # of the subjects; so many share an end only if the study set it
_FEWEST_STEPS, _MOST_STEPS = 4, 40
_STEPS_WITHOUT_VISITS = 10
_ROUND_DAYS = [1, 2, 7, 14, 30, 60, 90, 180, 365]
_ROUND_MONTHS = [0.25, 0.5, 1, 2, 3, 6, 12]


def guess_survival_table(plan: Plan, columns: Sequence[Column], found: FollowUp) -> None:
    visits = found.visits
    _guess_rows(plan, found)
    _guess_ending(plan, found)
    _guess_grid(plan, found)
    for column in (found.end, found.status):
        if column is not visits.time:
            plan.leave_out(column.name, roles.FORESIGHT)
    free = [each for each in columns if each not in (*visits.keys, found.end, found.status)]
    for column in [each for each in free if _is_another_end(each, found)]:
        plan.leave_out(column.name, roles.FORESIGHT)
        free.remove(column)
    action = long_table.guess_action(plan, free, visits)
    if action:
        free = long_table.guess_choices(plan, [each for each in free if each is not action], action)
        roles.guess_action_options(plan, [action])
    states = long_table.guess_states(plan, free, action, None, visits, has_clock=True)
    roles.guess_cell_options(plan, states, [action] if action else [])
    plan.notes.append(
        "The goal is a low risk of the event by `until`. For a long time without it, add env.goal=time. For an outcome "
        "at each visit, use env=table."
    )


def _guess_rows(plan: Plan, found: FollowUp) -> None:
    visits, time = found.visits, found.visits.time
    assert time
    if visits.subject.name:
        long_table.guess_subject(plan, visits)
    else:
        plan.guess("subject", NEEDED, "no column names the subjects: add one that numbers the rows, and name it here")
    if time.parts:
        plan.guess("time", NEEDED, f"join {time.name} in one column, and name it here")
    elif not time.name:
        cells = "the date of entry" if found.end.kind == DATE else "0 in every row"
        plan.guess("time", NEEDED, f"no column says when treatment was chosen: add one with {cells}, and name it here")
    elif visits.last.all():
        plan.guess("time", time.name, "it seems to be when treatment was chosen", sure=time.kind == NUMBER)
    else:
        long_table.guess_time(plan, visits)


def _is_another_end(column: Column, found: FollowUp) -> bool:
    """The time to a second kind of event is the same for all who had neither."""
    return column.kind == NUMBER and bool((column.values == found.end.values).mean() > 0.5)


def _guess_ending(plan: Plan, found: FollowUp) -> None:
    status, end = found.status, found.end
    event, competing = event_codes(status)
    if status.is_flag and event == [1]:
        why = "true only on subjects' last rows" if found.visits.varies(status) else "one value for each subject"
        plan.guess("event", status.name, why, sure=status.says(names.DEATH))
    else:
        plan.guess("event", {status.name: event}, "this value seems to mean the event: check what each stands for")
    if competing:
        plan.guess("competing", {status.name: competing}, "seems to rule the event out. If it means lost, remove this")
    if end is found.visits.time:
        why = "visits are irregular, and no column says when follow-up ended, so each subject's last row does"
        plan.guess("end", end.name, why)
        plan.notes.append(
            f"If {status.name} came some time after its row's visit, add a column of when, and name it as env.end. "
            "Otherwise the wrong treatment may be blamed for it."
        )
    else:
        plan.guess("end", end.name, "a time that the subject's visits do not pass", end.says(names.FOLLOW_UP_TIME))


def _guess_grid(plan: Plan, found: FollowUp) -> None:
    time, each = found.visits.time, found.each_subject()
    assert time
    entries = each["first"].clip(lower=0)
    beyond = float(entries.max()) + 1  # any grid will do to ask the reader where it starts its clock
    grid = Survival(found.status.name, found.end.name, beyond, beyond, "risk", None)
    start = set_origin(grid, entries.to_numpy(), time.name, "days" if time.kind == DATE else None, Account())[0].start
    lengths = (each["end"] - entries).to_numpy()
    length = float(np.quantile(lengths, 1 - _STILL_FOLLOWED, method="lower"))
    length = length if length > 0 else max(float(lengths.max()), 1.0)
    gap = float(np.median(found.gaps())) if len(found.gaps()) else length
    gap = length / _STEPS_WITHOUT_VISITS if found.visits.last.all() else gap
    # Between the steps of a grid as coarse as irregular visits, many of them would be lost.
    step = max(min(gap if found.is_regular() else gap / 2, length / _FEWEST_STEPS), length / _MOST_STEPS)
    if not found.is_regular() or gap < step or found.visits.last.all():
        step = _round_step(step, time)
    elif gap <= length:
        step = gap
    if np.isclose(lengths, length).mean() < _PLANNED_END and step <= length:
        length = step * math.floor(length / step)
    followed = (lengths >= length - 1e-9).mean()
    unit = " days" if time.kind == DATE else ""
    plan.guess("until", _plain(start + length), f"{followed:.0%} of subjects are followed so long. Set your own")
    why = f"the median gap between visits is {gap:.3g}{unit}"
    plan.guess(
        "every", _plain(step), "short steps make use of those who left early" if found.visits.last.all() else why
    )


def _round_step(step: float, time: Column) -> float:
    power = 10.0 ** math.floor(math.log10(step))
    choices: Sequence[float] = [power * each for each in (1, 2, 5, 10)]
    calendar = (
        _ROUND_DAYS if time.kind == DATE or time.says(r"\bdays?\b") else _ROUND_MONTHS if time.says("month") else []
    )
    if calendar and calendar[0] <= step <= calendar[-1]:
        choices = calendar
    return min(choices, key=lambda each: abs(math.log(each / step)))


def _plain(number: float) -> float:
    number = float(f"{number:.10g}")
    return int(number) if number.is_integer() else number
