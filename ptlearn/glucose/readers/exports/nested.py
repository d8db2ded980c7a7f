"""Cells that hold a record or a list, written as JSON or as Python writes it."""

import ast
import json
from contextlib import suppress
from typing import Any


def nested(cell: str) -> Any:
    """None for any other cell. Only literals are read, so nothing is run."""
    if cell.startswith(("{", "[")):
        for read in (json.loads, ast.literal_eval):
            with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                return read(cell)
    return None


def field(record: Any, key: str) -> Any:
    return record.get(key) if isinstance(record, dict) else None


def schedule_text(schedule: Any, key: str) -> str:
    """The numbers of a day's schedule, parted by spaces. It is a list of segments, one segment or one number."""
    segments = schedule if isinstance(schedule, list) else [schedule]
    values = (field(each, key) if isinstance(each, dict) else each for each in segments)
    return " ".join(str(each) for each in values if isinstance(each, int | float | str))
