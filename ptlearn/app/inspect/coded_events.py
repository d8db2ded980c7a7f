"""Recognising a hospital's long table of coded events, which no reader takes."""

from collections.abc import Iterator
from typing import NamedTuple

from ptlearn.app.inspect import names, roles, visits
from ptlearn.app.inspect.columns import CATEGORY, CLOCK, DATE, NUMBER, TEXT, Column
from ptlearn.app.inspect.layout import paragraph
from ptlearn.app.inspect.tables import Found

_SHAPE = [
    "No command can train on it as it is. ptlearn needs a row for each subject and decision, with a column for each "
    "measurement, one for the treatment and one for the outcome:",
    "  subject,step,heart_rate,lactate,dose,outcome",
    "Choose the codes that matter and the length of a step, such as 4 hours. For each subject and step, take each "
    "measurement's last value before the step, the treatment given in it, and the outcome that followed. "
    "`pivot_table` in pandas and `pivot_wider` in R turn codes into columns. Then run `ptlearn inspect` on the result.",
]


class CodedEvents(NamedTuple):
    found: Found
    code: Column
    value: Column | None
    several_subjects: bool

    def lines(self) -> Iterator[str]:
        value = f", and {self.value.name} its value" if self.value else ""
        yield paragraph(
            f"{self.found.title}: {self.found.size}. It seems to be a table of events: {self.code.name} says what each "
            f"row records{value}."
        )
        yield ""
        yield from self.found.column_lines(private=[])
        for text in _SHAPE:
            yield "\n" + paragraph(text)


def find_events(found: Found) -> CodedEvents | None:
    """One column says what a row records, where a study's table has a column for each thing."""
    columns = [each for each in found.columns if each.nameable]
    codes = [each for each in columns if each.says(names.EVENT_CODE) and _could_be_code(each)]
    if not codes or roles.named(columns, names.REWARD):
        return None
    rows = visits.by_names(columns)
    if rows is None and any(each.says(names.SUBJECT) for each in columns):
        return None
    codes = [each for each in codes if rows is None or (rows.varies(each) and each not in rows.keys)]
    values = [each for each in columns if each.says(names.EVENT_VALUE)]
    measures = [each for each in columns if each not in (*codes, *values) and _is_measure(each)]
    has_times = any(each.kind in (DATE, CLOCK) or each.says(f"{names.TIME}|offset") for each in columns)
    # Beside other numbers or a treatment, a code and a value may be two of a study's variables.
    is_treated = bool(roles.named_actions(columns))
    has_visits = rows is not None and rows.time is not None and (rows.time.kind == NUMBER or is_treated)
    if not codes or not has_times or ((measures or is_treated) and (has_visits or not values)):
        return None
    return CodedEvents(found, codes[0], next(iter(values), None), rows is not None and len(rows.people.distinct) > 1)


def _could_be_code(column: Column) -> bool:
    is_label = column.kind in (CATEGORY, TEXT) or (column.is_whole and not column.is_flag)
    return is_label and 1 < len(column.distinct) < column.filled.sum() and not column.says(names.SUBJECT)


def _is_measure(column: Column) -> bool:
    return column.kind == NUMBER and not column.says(rf"{names.KEY}|{names.SUBJECT}|{names.TIME}|(id|offset|num)$")
