"""Tables in JSON: records, JSON lines, and the layouts that pandas and R write."""

import json
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any

import pandas as pd

from ptlearn.data import limits
from ptlearn.errors import DataError, counted
from ptlearn.frames.table import Table
from ptlearn.readers.files.delimited import HeaderScore
from ptlearn.readers.files.sheets import Sheet
from ptlearn.readers.files.workbooks import cell_text

Record = dict[str, Any]
_OPENING = re.compile(r'\s*(?:\[\s*[\[{\]]|\{\s*["}])')  # a bracket alone may start the title of a CSV file
_SPACE = re.compile(r"\s*")


def is_json(text: str) -> bool:
    return bool(_OPENING.match(text))


def json_sheets(text: str, source: str, score: HeaderScore) -> list[Sheet]:
    try:
        values = list(_values(text))
        lines = values if all(isinstance(each, dict) for each in values) else _joined(values)
        found = list(_tables(values[0] if len(values) == 1 else lines, "", score))
        tables = [(name, _unnested(list(map(_flat, records)), score)) for name, records in found]
    except json.JSONDecodeError as error:
        raise DataError(f"{source}, line {error.lineno}: the JSON is cut short or broken ({error.msg}).") from None
    except (RecursionError, ValueError) as error:
        raise DataError(f"{source} is JSON that does not form a table ({error}).") from None
    if not tables:
        raise DataError(f"{source} is JSON with no table in it. Save a list of records, one for each row.")
    return [Sheet(name, partial(_names, rows), partial(_read, rows, source)) for name, rows in tables]


def _values(text: str) -> Iterator[Any]:
    """The one value of a JSON file, or the many of JSON lines."""
    decoder = json.JSONDecoder()
    end = 0
    while (space := _SPACE.match(text, end)) and space.end() < len(text):
        value, end = decoder.raw_decode(text, space.end())
        yield value


def _joined(lines: list[Any]) -> list[Any]:
    """Lines that each hold a page of records, as one list."""
    return list(chain(*lines)) if all(_all(line, dict) for line in lines) else lines


def _tables(value: Any, name: str, score: HeaderScore) -> Iterator[tuple[str, list[Record]]]:
    """Each table as records, under the keys that lead to it."""
    if _all(value, dict):
        yield name, value
    elif _all(value, list):  # rows under a header
        yield name, _records(value[0], value[1:])
    elif isinstance(value, dict):
        parts = list(value.values())
        if isinstance(value.get("columns"), list) and _all(value.get("data"), list):
            yield name, _records(value["columns"], value["data"])
        elif _all(parts, list) and all(map(_are_cells, parts)):
            yield name, _records(list(value), list(zip(*parts, strict=True)))
        elif _all(parts, dict) and all(_are_cells(part.values()) for part in parts):
            yield name, _keyed(value, score)
        else:
            for key, part in value.items():
                yield from _tables(part, f"{name}/{key}".lstrip("/"), score)


def _all(values: Any, kind: type) -> bool:
    return isinstance(values, list) and bool(values) and all(isinstance(each, kind) for each in values)


def _are_cells(values: Any) -> bool:
    return not any(isinstance(each, dict | list) for each in values)


def _records(header: list[Any], rows: list[Any]) -> list[Record]:
    names = list(map(str, header))
    if len(set(names)) < len(names):
        raise ValueError(f"its header, {names!r:.80}, does not name each column once")
    if any(len(row) != len(names) for row in rows):
        raise ValueError(f"its rows do not all have the header's {counted(len(names), 'cell')}")
    return [dict(zip(names, row, strict=True)) for row in rows]


def _keyed(cells: dict[str, Record], score: HeaderScore) -> list[Record]:
    """Cells keyed by row and then column, or the other way round. Rows are the keys that name no wanted column."""
    inner = _names(list(cells.values()))
    if (score(inner), -len(inner)) > (score(list(cells)), -len(cells)):
        return list(cells.values())
    rows: dict[str, Record] = {key: {} for key in inner}
    for name, column in cells.items():
        for key, cell in column.items():
            rows[key][name] = cell
    return list(rows.values())


def _flat(record: Record) -> Record:
    """{"labs": {"bg": 90}} becomes {"labs.bg": 90}."""
    flat: Record = {}
    for key, value in record.items():
        flat |= {f"{key}.{k}": v for k, v in _flat(value).items()} if isinstance(value, dict) else {key: value}
    return flat


def _unnested(records: list[Record], score: HeaderScore) -> list[Record]:
    """Where each record holds a list of visits with wanted columns, a row for each visit."""
    names = _names(records)
    for key in dict.fromkeys(key for record in records for key, value in record.items() if _all(value, dict)):
        rows = []
        for record in records:
            shared = {name: value for name, value in record.items() if name != key}
            rows += [shared | _flat(visit) for visit in record[key]] if _all(record.get(key), dict) else [shared]
        if score(_names(rows)) > score(names):
            return rows
    return records


def _names(records: list[Record]) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(records)))


def _read(records: list[Record], source: str) -> Table:
    names = _names(records)
    limits.check_shape(source, len(records), len(names))
    columns = {name: [cell_text(record.get(name)) for record in records] for name in names}
    return Table(source, pd.DataFrame(columns, pd.RangeIndex(1, len(records) + 1), dtype="str"))
