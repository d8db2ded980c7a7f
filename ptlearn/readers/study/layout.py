"""Which columns of a table of stages play which part, and the long table that they make."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from ptlearn.data.account import Account
from ptlearn.errors import DataError, counted
from ptlearn.frames.numbers import OPENING_ROWS
from ptlearn.frames.subjects import read_subjects
from ptlearn.frames.table import Table, fold
from ptlearn.frames.text import as_text, is_blank
from ptlearn.readers.study.columns import Columns
from ptlearn.readers.study.options import as_names
from ptlearn.readers.study.slots import Slot, line_up, per_stage, renamed, slot_name, stack

PerStage = str | Sequence[str | None]


class Layout:
    """The arguments of `read_stages` that name columns, checked against one another."""

    def __init__(
        self,
        state: Any,
        action: Any,
        reward: Any,
        subject: Any,
        terminal: Any,
        available: Any,
        propensity: Any,
        censored: Any = None,
        also: Any = (),
        cluster: Any = None,
    ) -> None:
        actions = [as_names(each) for each in ([action] if isinstance(action, str) else action)]
        self.count = len(actions)
        self.states = _states_by_stage(state, actions)
        self.subjects = as_names(subject or None)
        self.slots: dict[str, Slot] = {}
        self.actions = [self._add("action", list(each)) for each in zip(*actions, strict=True)]
        self.action_columns = [name for names in actions for name in names]

        self.reward = self._add("reward", self._outcome(reward))
        self.only_at_the_end = not any(self.slots[self.reward][:-1])
        self.terminal = None if terminal is None else self._add("terminal", terminal)
        self.propensity = None if propensity is None else self._add("propensity", propensity)
        self.available: str | dict[str, str] | None = None
        if isinstance(available, Mapping):
            self.available = {str(label): self._add("available", each) for label, each in available.items()} or None
        elif available is not None:
            self.available = self._add("available", available)
        self.censored = None if censored is None or censored is False else self._add("censored", censored)
        further = also if isinstance(also, list | tuple) else as_names(also)
        self.also = [self._slot("also", self._outcome(each)) for each in further]
        self.clusters = [self._slot("cluster", name) for name in as_names(cluster)]

    @property
    def wanted(self) -> list[str]:
        """Every column that the table must have."""
        groups: list[Sequence[str | None]] = [self.subjects, *self.states, *self.slots.values()]
        groups += [*self.also, *self.clusters]
        return list(dict.fromkeys(name for names in groups for name in names if name))

    def _outcome(self, given: Any) -> Sequence[str | None]:
        """A single column is the last stage's."""
        names = given if isinstance(given, list | tuple) and len(given) > 1 else as_names(given)
        return [None] * (self.count - 1) + list(names) if len(names) == 1 else names

    def _slot(self, option: str, given: Any) -> Slot:
        slot = per_stage(option, given, self.count)
        if given is True or not any(slot):
            raise DataError(f"{option} must name a column, not {given!r}.")
        return slot

    def _add(self, option: str, given: Any) -> str:
        return _join(self.slots, self._slot(option, given), option)

    def stack(self, wide: Table, categorical: list[str], account: Account) -> tuple[Table, Columns, dict[str, Slot]]:
        """The table with a row for each subject and stage, its columns, and where each came from."""
        for name in self.action_columns:
            if is_blank(wide.column(name)).all():
                raise DataError(f"{wide.source}: column {name!r} is blank in every row, so its stage has no decision.")
        states = self._state_slots(wide, categorical)
        slots = states | self.slots
        # These are named last, so that they cannot change a state's name.
        also = list(dict.fromkeys(_join(slots, slot, "also") for slot in self.also))
        clusters = [_join(slots, slot, "cluster") for slot in self.clusters]
        taken = set(map(fold, [*slots, *self.wanted]))
        stage, subject = (_unused(name, taken) for name in ("stage", "subject"))
        table = stack(wide, slots, self.count)
        table.frame[stage] = np.repeat(np.arange(self.count) + 1, len(wide.frame))
        people = read_subjects(wide, self.subjects, account) if self.subjects else np.arange(len(wide.frame))
        table.frame[subject] = np.tile(np.where(people < 0, np.nan, people), self.count)
        for name, slot in states.items():
            if None in slot:
                lacking = " and ".join(str(k) for k, own in enumerate(slot, 1) if own is None)
                account.assume(f"State {name!r} is 0 at stage {lacking}, which has no such column.")
        columns = Columns(
            subjects=[subject],
            time=stage,
            states=[*states, stage],
            actions=self.actions,
            reward=self.reward,
            terminal=self.terminal,
            propensity=self.propensity,
            categorical=list(renamed(dict.fromkeys(categorical), states)),
            available=self.available,
            censored=self.censored,
            also=also,
            clusters=clusters,
        )
        return table, columns, slots

    def _state_slots(self, wide: Table, categorical: list[str]) -> dict[str, Slot]:
        treatments = set(map(fold, self.action_columns))
        codes = set(map(fold, categorical))

        @cache
        def kind(name: str) -> str:
            if fold(name) in treatments:
                return "treatment"
            column = wide.column(name)
            cells = as_text(column[~is_blank(column)][:OPENING_ROWS])
            words = column.dtype == "category" or fold(name) in codes or not cells.str.match(r"\W*\d").any()
            return "words" if words else "numbers"

        slots: dict[str, Slot] = {}
        for slot in line_up(self.states, kind):
            name = slot_name(slot)
            while name in slots or self.slots.get(name, slot) != slot:
                name += " (state)"
            slots[name] = slot
        return slots


def _join(slots: dict[str, Slot], slot: Slot, option: str) -> str:
    """Add the slot under a name that no other has."""
    name = slot_name(slot)
    while slots.setdefault(name, slot) != slot:
        name += f" ({option})"
    return name


def _unused(name: str, taken: set[str]) -> str:
    while fold(name) in taken:
        name += " number"
    return name


def _states_by_stage(state: Any, actions: list[list[str]]) -> list[list[str]]:
    if not actions or not actions[0] or any(len(names) != len(actions[0]) for names in actions):
        raise DataError(f"action must list a column for each stage, or equally many for each stage, not {actions}.")
    nested = isinstance(state, list | tuple) and all(isinstance(each, list | tuple) for each in state)
    if not nested and len(actions) == 1:
        state, nested = [as_names(state)], True
    if not nested or len(state) != len(actions):
        raise DataError(
            f"state must have a list of columns for each of the {counted(len(actions), 'stage')} in `action`, as in "
            f"[[age, bmi0], [age, bmi4]], not {state!r}."
        )
    stages = [[str(name) for name in names] for names in state]
    for stage, names in enumerate(stages):
        if len(set(map(fold, names))) < len(names):
            raise DataError(f"state must list each column once for a stage, not {names}.")
        to_come = {fold(name) for later in actions[stage:] for name in later}
        for name in names:
            if fold(name) in to_come:
                raise DataError(
                    f"{name!r} is an action that was not yet known at stage {stage + 1}, so it is no state."
                )
    return stages
