"""A study's table: which shape it has, and what is shown of it."""

from collections.abc import Iterator, Sequence
from typing import Any

from ptlearn.app.inspect import names, roles, visits
from ptlearn.app.inspect.columns import Column
from ptlearn.app.inspect.follow_up import find_follow_up, find_single_follow_up
from ptlearn.app.inspect.layout import aligned, paragraph
from ptlearn.app.inspect.long_table import guess_long_table
from ptlearn.app.inspect.plan import Plan, Reader
from ptlearn.app.inspect.stage_table import guess_stage_table, staged_actions
from ptlearn.app.inspect.survival_table import guess_survival_table
from ptlearn.app.inspect.tables import Found
from ptlearn.readers.study.stages import read_stages
from ptlearn.readers.study.table import read_table
from ptlearn.readers.survival.reader import read_survival

_ROLES_FIRST = ["subject", "time", "state", "action", "reward"]
_READERS: dict[str, Reader] = {
    "table": read_table,
    "stages": read_stages,
    "survival": lambda path, **options: read_survival(path, **options),  # whose own word for it is `source`
}


def study_lines(tables: Sequence[Found], given: dict[str, Any]) -> Iterator[str]:
    found = max(tables, key=lambda each: (bool(roles.named_actions(each.columns)), each.table.frame.size))
    if len(tables) > 1:
        yield f"There are {len(tables)} tables. To see another, give its path, or add sheet=NAME."
        yield from aligned([each.title, each.size] for each in tables)
        yield ""
    columns = [each for each in found.columns if each.nameable]
    rows = _visits(columns)
    follow_up = find_follow_up(columns, rows) if rows else find_single_follow_up(columns)
    future = []
    if follow_up and not rows:
        has_reward = any(each not in follow_up for each in roles.named(columns, names.REWARD))
        if has_reward or len(staged_actions(columns)) > 1:
            future, follow_up = [follow_up.end, follow_up.status] if has_reward else [], None
    env = "survival" if follow_up else "table" if rows else "stages"
    plan = Plan(env, {"path": found.path} | ({"sheet": found.sheet} if found.sheet else {}))
    plan.given |= given
    for column in found.columns:
        if not column.nameable:
            plan.leave_out(f"column {column.place + 1}", "its name is blank, repeated or cannot be typed")
    if follow_up:
        guess_survival_table(plan, columns, follow_up)
    elif rows:
        guess_long_table(plan, columns, rows)
    else:
        for column in future:
            plan.leave_out(column.name, roles.FORESIGHT)
        guess_stage_table(plan, [each for each in columns if each not in future])
    plan.guesses = {role: plan.guesses[role] for role in _ROLES_FIRST if role in plan.guesses} | plan.guesses
    shape = "subject and decision" if rows else "subject"
    if follow_up:
        shape = f"{'visit' if rows else 'subject'}, and times to an event"
    yield paragraph(f"{found.title}: a table of {found.size}. It seems to have a row for each {shape}.")
    yield ""
    yield from found.column_lines(private=[rows.subject] if rows else [])
    yield from plan.lines(_READERS[env])


def _visits(columns: Sequence[Column]) -> visits.Visits | None:
    """None for a table with one row for each subject."""
    named = visits.by_names(columns)
    if named or len(staged_actions(columns)) > 1:
        return named
    found = visits.by_values(columns)
    has_own_key = any(each.says(names.SUBJECT) for each in columns)
    return found if found and found.time and (not has_own_key or found.time.says(names.TIME)) else None
