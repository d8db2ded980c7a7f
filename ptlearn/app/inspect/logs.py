"""A person's own tables of glucose, boluses, meals and heart rate."""

import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from ptlearn.app.inspect import names, roles, visits
from ptlearn.app.inspect.columns import CLOCK, DATE
from ptlearn.app.inspect.devices import SENSITIVITY
from ptlearn.app.inspect.layout import paragraph
from ptlearn.app.inspect.plan import Plan
from ptlearn.app.inspect.quoting import NEEDED
from ptlearn.app.inspect.tables import Found
from ptlearn.glucose.readers.cgm import read_cgm
from ptlearn.glucose.readers.contents import signals_of
from ptlearn.glucose.readers.vocabulary import METER, SIGNALS, kind_of

Signals = dict[str, list[str]]  # the columns of each signal that a table holds


def signals_in(found: Found) -> Signals:
    """Empty for a study's table, though it may have a column of glucose."""
    signals = signals_of(found.table, [found.sheet, PurePath(found.path).stem])
    return {} if signals and _is_study(found) else signals


def _is_study(found: Found) -> bool:
    rows = visits.by_names(found.columns)
    several = rows is not None and len(rows.subject.distinct) > 1
    return bool(roles.named(found.columns, names.REWARD) or (several and roles.named_actions(found.columns)))


def log_lines(logs: dict[Found, Signals], given: dict[str, Any]) -> Iterator[str]:
    """`logs` has every table, also those with no signal."""
    plan = Plan("cgm", dict(given), notes=[SENSITIVITY])
    chosen: dict[str, Found] = {}
    paths = [each.path for each in logs]
    for signal in SIGNALS:
        holders = [each for each, signals in logs.items() if signal in signals]
        if signal == "glucose":  # of a workbook's sheets, the sensor's has the most readings
            holders.sort(key=lambda each: (paths.index(each.path), -len(each.table.frame)))
        holders.sort(key=lambda each: kind_of(each.sheet or PurePath(each.path).stem) == METER)
        # Files of several people are told apart by the numbers in their names.
        own = [each for each in holders if "glucose" in chosen and _numbers(each) == _numbers(chosen["glucose"])]
        if holders:
            chosen[signal] = found = (own or holders)[0]
            rivals = f"; one of {len(holders)} tables with one. All must be one person's" if holders[1:] else ""
            plan.guess(signal, found.path, f"its column {' plus '.join(logs[found][signal])}{rivals}", sure=not rivals)
        elif signal in ("glucose", "bolus"):
            plan.guess(signal, NEEDED, "no table has it: give all of the person's files to `ptlearn inspect`")
        elif signal == "meals":
            plan.guess(signal, None, "no table has carbohydrate, so the state will have none", sure=True)
    if sheets := {signal: found.sheet for signal, found in chosen.items() if found.sheet}:
        plan.guess("sheet", sheets, "where those columns are", sure=True)
    yield "A glucose log, in no vendor's layout."
    for found in dict.fromkeys(chosen.values()):
        yield "\n" + paragraph(f"{found.title}: {found.size}")
        shown = [" ".join(name.split()) for columns in logs[found].values() for name in columns]
        yield from found.column_lines([c for c in found.columns if c.name not in shown and c.kind not in (DATE, CLOCK)])
    if others := [each.title for each in logs if each not in chosen.values()]:
        yield "\n" + paragraph(f"Not used: {'; '.join(others)}")
    yield from plan.lines(read_cgm)


def _numbers(found: Found) -> list[str]:
    return re.findall(r"\d+", found.title)
