"""Lining up the columns of a study's stages, so that each stage can become a row."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ptlearn.errors import DataError, counted
from ptlearn.frames.table import Table, fold

Slot = list[str | None]  # one variable's column at each stage, or None where the stage has none


def slot_name(slot: Slot) -> str:
    return "/".join(dict.fromkeys(name for name in slot if name))


def per_stage(option: str, given: Any, count: int) -> Slot:
    """One column for every stage, or a list with a column or None for each."""
    if not isinstance(given, list | tuple):
        given = [given] * count
    if len(given) != count or not all(isinstance(name, str | int | None) for name in given):
        raise DataError(
            f"{option} must be a column, or a list with one for each of the {counted(count, 'stage')}, not {given!r}."
        )
    return [None if name is None else str(name) for name in given]


def line_up(stages: Sequence[Sequence[str]], kind: Callable[[str], object]) -> list[Slot]:
    """The states' slots. A column joins one of its name, else of its name but for digits, else of its position.

    Only columns of one `kind` share a slot, and position counts only between lists of equal length.
    """
    slots: list[Slot] = []
    for stage, names in enumerate(stages):
        waiting = list(names)
        for slot in slots:
            slot.append(None)
        for key in (fold, lambda name: (re.sub(r"\d+", "", fold(name)).strip(), kind(name))):
            _join_by(key, waiting, slots)
        if stage and len(names) == len(stages[stage - 1]):
            earlier = {slot[-2]: slot for slot in slots if slot[-1] is None}
            for name, before in zip(names, stages[stage - 1], strict=True):
                if name in waiting and before in earlier and kind(name) == kind(before):
                    earlier[before][-1] = name
                    waiting.remove(name)
        slots += [[*[None] * stage, name] for name in waiting]
    return slots


def _join_by(key: Callable[[str], object], waiting: list[str], slots: list[Slot]) -> None:
    """Move each waiting column to the open slot with its key, if neither has a rival."""
    open_slots: dict[object, list[Slot]] = {}
    for slot in slots:
        if slot[-1] is None:
            for each in {key(name) for name in slot if name}:
                open_slots.setdefault(each, []).append(slot)
    rivals = Counter(map(key, waiting))
    for name in list(waiting):
        found = open_slots.get(key(name), [])
        if len(found) == 1 and rivals[key(name)] == 1 and found[0][-1] is None:
            found[0][-1] = name
            waiting.remove(name)


def stack(table: Table, slots: Mapping[str, Slot], count: int) -> Table:
    """A row for each subject and stage, stage after stage. Each keeps its row number in the file."""
    height = len(table.frame)
    columns = {}
    codes = {}
    for name, slot in slots.items():
        parts = [
            table.column(own).set_axis(range(stage * height, (stage + 1) * height))
            for stage, own in enumerate(slot)
            if own
        ]
        columns[name] = pd.concat(parts).reindex(range(count * height))
        codes[name] = {label: code for own in slot if own for label, code in table.codes_of(own).items()}
    return replace(table, frame=pd.DataFrame(columns).set_axis(table.frame.index.tolist() * count), codes=codes)


def renamed(given: Any, slots: Mapping[str, Slot]) -> Any:
    """An option that is set by column, with any stage's column standing for its slot."""
    names = {fold(own): name for name, slot in slots.items() for own in slot if own}
    if isinstance(given, Mapping):
        return {names.get(fold(name), name): setting for name, setting in given.items()}
    return given
