"""Splitting delimited text into cells: finding the separator and the header under any title."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from ptlearn.data import limits
from ptlearn.errors import DataError, counted

HEADER_SEARCH = 100  # rows; room for a title and notes above the header
_HEAD_LENGTH = 2**21  # characters; spares splitting a whole large file to find its header
_LONGEST_LINE = 100_000  # characters; keeps a line under the csv module's limit for one cell
HeaderScore = Callable[[Sequence[str]], int]  # how many of the wanted columns a row names


def find_header(rows: Sequence[Sequence[str]], score: HeaderScore) -> tuple[tuple[int, int], int]:
    """How good the best header is, and its position: the first row with most wanted names, then most cells."""
    ranks = [(score(row), sum(bool(cell.strip()) for cell in row)) for row in rows] or [(0, 0)]
    return max(ranks), ranks.index(max(ranks))


def locate_header(text: str, source: str, score: HeaderScore) -> tuple[list[str], int, str]:
    """The header, the number of lines above it, and the separator."""
    head = text[:_HEAD_LENGTH].split("\n")[:HEADER_SEARCH]
    limits.check_limit(source, max(map(head[0].count, ",;\t|")) + 1, limits.MAX_COLUMNS, "columns")
    # Line by line, so that a stray quote in a title cannot swallow the header.
    tried = {sep: [_cells(line, sep) for line in head] for sep in ",;\t| "}
    ranks = {sep: find_header(rows, score) for sep, rows in tried.items()}
    separator = max(ranks, key=lambda sep: _separator_rank(sep, *ranks[sep][0]))
    start = ranks[separator][1]
    return tried[separator][start], start, separator


def split_text(text: str, source: str, score: HeaderScore) -> tuple[list[str], pd.DataFrame, str]:
    """The header, the rows under it as text indexed by row number, and the separator."""
    header, start, separator = locate_header(text, source, score)
    limits.check_limit(source, text.rstrip("\n").count("\n") - start, limits.MAX_ROWS, "rows")
    limits.check_limit(source, len(header), limits.MAX_COLUMNS, "columns")
    body = "".join(text.split("\n", start + 1)[start + 1 :])
    if separator == " ":
        body = re.sub(r"(?m)^ +| +$", "", body)
    frame = _split_rectangular(body, separator, len(header))
    if frame is None:
        header, frame = _split_ragged(body, separator, header, source, start + 2)
    return header, frame.set_axis(pd.RangeIndex(start + 2, start + 2 + len(frame))), separator


def _separator_rank(separator: str, matches: int, cells: int) -> tuple[int, bool, int]:
    """Spaces also occur inside names, so on equal matches any other separator that splits the header wins."""
    return matches, separator != " " and cells > 1, cells


def _reader(text: str, separator: str, strict: bool) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)


def _cells(line: str, separator: str) -> list[str]:
    return next(_reader(line[:_LONGEST_LINE].strip(" "), separator, strict=False), [])


def _split_rectangular(body: str, separator: str, width: int) -> pd.DataFrame | None:
    """The fast way, for a file whose rows all have the header's width."""
    if separator == " " or body.count('"') % 2 or f'{separator} "' in body:
        return None
    names = [str(k) for k in range(width)]
    try:
        table = arrow_csv.read_csv(
            io.BytesIO(body.encode()),
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values='"' in body, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    return table.to_pandas()


def _split_ragged(
    body: str, separator: str, header: list[str], source: str, first: int
) -> tuple[list[str], pd.DataFrame]:
    rows: list[list[str]] = []
    try:
        for row in _reader(re.sub(rf'" +(?=[{separator}\n])', '"', body), separator, strict=True):
            rows.append(row)
    except csv.Error as error:
        raise DataError(
            f"{source}, row {first + len(rows)}: a quote is broken, or the file is cut short ({error})."
        ) from None
    filled = [row for row in rows if any(row)]
    if filled and all(len(row) == len(header) + 1 for row in filled) and _has_row_names(filled):
        header = ["", *header]  # as R's write.table saves them
    width = len(header)
    others_whole = all(len(row) >= width or len(row) == 1 for row in islice(filled, max(len(filled) - 1, 0)))
    if filled and others_whole and not body.endswith("\n") and len(rows[-1]) < width and not _is_note(rows[-1]):
        raise DataError(
            f"{source}, row {first + len(rows) - 1}: the file is cut short, at cell {len(rows[-1])} of {width}."
        )
    for number, row in enumerate(rows, first):
        # With spaces for separators, a missing cell would shift the rest unseen.
        if any(cell.strip() for cell in row[width:]) or (separator == " " and 0 < len(row) < width):
            raise DataError(
                f"{source}, row {number}: {counted(len(row), 'cell')} under a header of {width}. "
                f"Put quotes around any value that holds the separator {separator!r}, and write NA for a blank."
            )
    return header, pd.DataFrame(
        [row[:width] + [""] * (width - len(row)) for row in rows], columns=range(width), dtype="str"
    )


def _has_row_names(rows: list[list[str]]) -> bool:
    return all(row[0] == str(number) for number, row in enumerate(rows, 1)) and any(row[-1] for row in rows)


def _is_note(row: list[str]) -> bool:
    return len(row) == 1 and (" " in row[0] or not row[0])
