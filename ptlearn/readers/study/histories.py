"""Each subject's rows so far, for a policy with memory that is to advise on the last."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ptlearn.data.conventions import Conventions
from ptlearn.data.survival import Survival
from ptlearn.errors import DataError, counted
from ptlearn.frames.labels import places_in
from ptlearn.frames.missing import blank_codes
from ptlearn.frames.numbers import Numbers
from ptlearn.frames.questions import Described, Question, read_given_actions, read_question
from ptlearn.frames.stages import at_own_stage, read_stage
from ptlearn.frames.subjects import read_subjects, require_places
from ptlearn.frames.table import Table
from ptlearn.frames.text import is_blank
from ptlearn.frames.time_parts import read_visit_times
from ptlearn.frames.times import DAY
from ptlearn.frames.units import read_in_own_unit
from ptlearn.readers.study.options import as_names, one_or_all
from ptlearn.readers.study.visits import is_no_hole, order_rows, without_daylight_saving


class Steps(NamedTuple):
    """What came before the rows to advise on, by subject and time. NaN is unknown, and so is an action of -1."""

    owners: np.ndarray  # whose past each step is, as a place among the rows to advise on
    states: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray  # as the user's column has them


class Histories(NamedTuple):
    last_rows: np.ndarray  # the positions in the table of the rows to advise on
    steps: Steps


def read_histories(
    table: Table, question: Question, policy: Described, numbers: Numbers, needs_rewards: bool
) -> Histories:
    """`question` holds the table's states. The policy's conventions name its other columns."""
    conventions = policy.conventions
    if conventions.stage:
        return _earlier_stages(table, policy, numbers, needs_rewards)
    needed: dict[str, Sequence[str | None]] = {
        "subject": conventions.subject_columns,
        "time": conventions.time_columns,
        "action": conventions.action_columns,
    }
    needs_rewards &= conventions.survival is None  # a subject who is still followed has had no event
    _require_columns(table, needed | ({"reward": [conventions.reward]} if needs_rewards else {}))
    require_places(table, [*conventions.subject_columns, *conventions.time_columns])
    subjects = read_subjects(table, conventions.subject_columns, numbers.account)
    times, dated = _read_times(table, subjects, conventions, numbers)
    actions, rewards = _decisions(table, question, policy, numbers, needs_rewards)

    content = np.column_stack([question.states, actions, rewards])
    order = order_rows(table, subjects, times, np.zeros(len(times), dtype=bool), content, numbers.account)
    continues = np.append(np.diff(subjects[order]) == 0, False)
    rows, next_rows = order[continues], np.roll(order, -1)[continues]
    last_rows = np.sort(order[~continues])
    owners = np.argsort(subjects[last_rows])[subjects[rows]]
    if conventions.survival:
        visits = Steps(owners, question.states[rows], actions[rows], rewards[rows])
        clock = policy.state_names.index(conventions.survival.clock)
        return Histories(last_rows, _on_grid(visits, question.states[last_rows, clock], clock, conventions.survival))
    earned = rewards[next_rows if conventions.reward_at == "next" else rows]
    steps = Steps(owners, question.states[rows], actions[rows], earned)
    skips = _skipped(times[next_rows] - times[rows], dated, policy, numbers)
    if conventions.reward_at == "next":  # it would be the reward of a step that is not there
        steps.rewards[skips] = np.nan
    _count_holes(steps, skips, numbers)
    return Histories(last_rows, _with_holes(steps, skips))


def _require_columns(table: Table, needed: dict[str, Sequence[str | None]]) -> None:
    for role, names in needed.items():
        for name in (name for name in names if not table.has(name)):
            raise DataError(
                f"This policy has memory, so it needs each subject's rows so far, and {table.source} has no column "
                f"{name!r}. If the {role} has another name, give it as {role}=NAME."
            )


def _read_times(
    table: Table, subjects: np.ndarray, conventions: Conventions, numbers: Numbers
) -> tuple[np.ndarray, bool]:
    visits = _named_visits(conventions)
    if not visits:
        times, dated, _ = read_visit_times(table, subjects, conventions, numbers)
        return times, dated
    # A few subjects may all have missed a named visit, so its place counts though no row has it.
    return places_in(table, table.column(conventions.time), visits).astype(float), False


def _named_visits(conventions: Conventions) -> list[Any]:
    """From first to last, where the time is one column of names."""
    return conventions.order.get(conventions.time, []) if isinstance(conventions.time, str) else []


def _decisions(
    table: Table, question: Question, policy: Described, numbers: Numbers, needs_rewards: bool
) -> tuple[np.ndarray, np.ndarray]:
    conventions = policy.conventions
    present = list(filter(table.has, [*conventions.action_columns, str(conventions.reward)]))
    table = blank_codes(table, present, conventions.missing, numbers.account, ())
    actions = read_given_actions(table, policy, numbers)
    blank = np.any([is_blank(table.column(name)) for name in conventions.action_columns], axis=0)
    if ((actions < 0) & ~blank).any():
        cause = f"is none of the policy's actions: {', '.join(map(str, policy.action_labels))}."
        raise table.refuse(table.column(conventions.action_columns[0]), (actions < 0) & ~blank, cause)
    if question.allowed is not None:
        actions = np.where(blank & (question.allowed.sum(1) == 1), question.allowed.argmax(1), actions)
    if not needs_rewards or conventions.reward_at == "end":
        return actions, np.zeros(len(actions))
    return actions, read_in_own_unit(table, table.column(conventions.reward), conventions, numbers)


def _skipped(lengths: np.ndarray, dated: bool, policy: Described, numbers: Numbers) -> np.ndarray:
    """Which steps are longer than one between visits."""
    longest = policy.conventions.longest_step
    if _named_visits(policy.conventions):
        longest = 1
    if policy.conventions.glucose_interval and dated:
        longest = pd.Timedelta(minutes=policy.conventions.glucose_interval) / DAY
    if longest is None:
        return np.zeros(len(lengths), dtype=bool)
    if not longest:
        longest = lengths.min(initial=np.inf)
        if len(lengths):
            numbers.account.assume(f"A step takes {longest:.4g}{' days' * dated}, and a longer one is a hole.")
    return ~is_no_hole(without_daylight_saving(lengths, longest, dated), longest)


def _count_holes(steps: Steps, skips: np.ndarray, numbers: Numbers) -> None:
    blank = (steps.actions < 0) | np.isnan(steps.rewards) | np.isnan(steps.states).any(1)
    for count, one, several in (
        (skips.sum(), "skipped visit is a hole", "skipped visits are holes"),
        (blank.sum(), "earlier row with a blank is a hole", "earlier rows with a blank are holes"),
    ):
        if count:
            numbers.account.assume(f"{counted(count, one, several)}: what was recent before a hole is forgotten.")


def _with_holes(steps: Steps, skips: np.ndarray) -> Steps:
    places = np.flatnonzero(skips) + 1
    unknown = steps.owners[skips], np.nan, -1, np.nan
    return Steps(*(np.insert(column, places, each, axis=0) for column, each in zip(steps, unknown, strict=True)))


def _on_grid(visits: Steps, now: np.ndarray, clock: int, survival: Survival) -> Steps:
    """The steps from each subject's first visit until `now`, with the visits carried forward as the reader does."""
    arrivals = survival.step_from(visits.states[:, clock])
    is_last = np.diff(visits.owners, append=-1) != 0
    lengths = np.where(is_last, survival.step_from(now)[visits.owners], np.roll(arrivals, -1)) - arrivals
    given = pd.Series(np.where(visits.actions < 0, np.nan, visits.actions)).groupby(visits.owners).ffill()
    rows = np.repeat(np.arange(len(lengths)), lengths)
    steps = arrivals[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows)
    states = visits.states[rows]
    states[:, clock] = survival.grid[steps]
    rewards = np.diff(survival.grid)[steps] * (survival.goal == "time")
    return Steps(visits.owners[rows], states, given.fillna(-1).to_numpy(int)[rows], rewards)


def _earlier_stages(table: Table, policy: Described, numbers: Numbers, needs_rewards: bool) -> Histories:
    """A row holds all of a subject's stages."""
    conventions = policy.conventions
    reached = read_stage(table, conventions, numbers)
    owners = np.repeat(np.arange(len(reached)), reached)
    stages = np.arange(len(owners)) - np.searchsorted(owners, owners)
    frame = table.frame.iloc[owners].copy()
    frame.isetitem(table.position(conventions.stage), stages + 1)
    earlier = replace(table, frame=frame)
    question = read_question(earlier, policy, numbers)
    with_rewards = needs_rewards and conventions.reward_at != "end"
    needed = [*conventions.action_columns, *([str(conventions.reward)] * with_rewards)]
    staged = at_own_stage(earlier, stages, conventions, needed)
    actions, rewards = _decisions(staged, question, policy, numbers, needs_rewards)
    return Histories(np.arange(len(reached)), Steps(owners, question.states, actions, np.nan_to_num(rewards)))


def naming_columns(conventions: Conventions, cuts: list[float] | None, given: dict[str, Any]) -> Conventions:
    """With the columns that the user names now. Data that came from no table get the roles' own names."""
    if conventions.stage:
        return conventions
    names = {role: given[role] or getattr(conventions, role) or role for role in ("subject", "time", "reward")}
    actions = conventions.action_columns or ["action"]
    if given["action"] and len(actions) > 1:
        raise DataError(f"action= names one column, and this policy's action has several: {', '.join(actions)}.")
    actions = [given["action"]] if given["action"] else actions
    own, times = conventions.time_columns, as_names(names["time"])
    respelt = dict(zip(own, times, strict=True)) if len(own) == len(times) else {}
    if len(own) > 1 and not respelt:
        raise DataError(
            f"time= must name {counted(len(own), 'column, which stands', 'columns, which stand')} for "
            f"{' and '.join(map(repr, own))}."
        )

    def renamed(settings: dict[str, Any]) -> dict[str, Any]:
        return settings | {new: settings[old] for old, new in respelt.items() if old in settings}

    return replace(
        conventions,
        subject=names["subject"],
        time=one_or_all(times),
        time_cycles=renamed(conventions.time_cycles),
        reward=names["reward"],
        action_columns=actions,
        action_cuts={actions[0]: cuts} if cuts else conventions.action_cuts,
        order=renamed(conventions.order),
        longest_step=conventions.longest_step if conventions.time else 0,  # 0: the shortest in the file
    )
