"""Opening a table in any supported form, with its cells as they were saved."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import NoReturn

import numpy as np
import pandas as pd

from ptlearn.data import limits
from ptlearn.data.account import Account
from ptlearn.data.foreign import as_pandas
from ptlearn.errors import DataError
from ptlearn.files import PathLike
from ptlearn.frames.table import Table, fold, frame_as_table
from ptlearn.frames.text import is_text
from ptlearn.readers.files.archives import Member, unpack
from ptlearn.readers.files.columnar import columnar_sheets
from ptlearn.readers.files.decoding import decode, read_bytes
from ptlearn.readers.files.delimited import HeaderScore, locate_header, split_text
from ptlearn.readers.files.json_tables import is_json, json_sheets
from ptlearn.readers.files.markup import markup_kind
from ptlearn.readers.files.r_objects import r_sheets
from ptlearn.readers.files.sheets import Request, Sheet, choose_sheet
from ptlearn.readers.files.statistics import statistics_sheets
from ptlearn.readers.files.workbooks import WORKBOOK
from ptlearn.readers.files.worksheets import workbook_sheets

Source = PathLike | pd.DataFrame

# How each format's first bytes look. Anything else is taken for text.
_FORMATS: dict[bytes, Callable[[Member, Request], list[Sheet]]] = {
    WORKBOOK: workbook_sheets,
    rb"PAR1|ARROW1\0|FEA1|\xff{4}": columnar_sheets,
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": partial(statistics_sheets, "dta"),
    rb"\$FL[23]": partial(statistics_sheets, "sav"),
    rb".{40}ASCII SPSS PORT FILE": partial(statistics_sheets, "por"),
    rb"\0{12}\xc2\xea\x81\x60": partial(statistics_sheets, "sas7bdat"),
    rb"HEADER RECORD\*{7}LIB": partial(statistics_sheets, "xport"),
    rb"RD[XAB][23]\n|X\n\0\0\0|B\n[\x02\x03]\0|A\r?\n[23]\r?\n\d{6}\r?\n": r_sheets,
}


def naming(wanted: Sequence[object]) -> HeaderScore:
    folded = set(map(fold, wanted))
    return lambda row: len(folded.intersection(map(fold, row)))


def open_table(
    source: Source | Member, score: HeaderScore, account: Account, encoding: str | None = None, sheet: str | None = None
) -> Table:
    """The content decides the format, whatever the file's name says."""
    source = source if isinstance(source, Member) else as_pandas(source)
    if isinstance(source, pd.DataFrame):
        return _counted(_within_limits(frame_as_table(source)), account)
    file = source if isinstance(source, Member) else Member(str(source), read_bytes(source))
    request = Request(score, account, encoding)
    return read_sheet(choose_sheet(sheets_in(file, request), file.source, sheet, request), account)


def read_sheet(sheet: Sheet, account: Account) -> Table:
    table = _within_limits(sheet.read())
    if not table.frame.empty:
        table.frame = _without_filler(table.frame, account)
    return _counted(table, account)


def _within_limits(table: Table) -> Table:
    limits.check_limit(table.source, table.frame.shape[0], limits.MAX_ROWS, "rows")
    limits.check_limit(table.source, table.frame.shape[1], limits.MAX_COLUMNS, "columns")
    return table


def _counted(table: Table, account: Account) -> Table:
    if table.frame.empty:
        raise DataError(f"{table.source} is empty: it has no rows under a header.")
    account.rows_read += len(table.frame)
    return table


def sheets_in(file: Member, request: Request) -> list[Sheet]:
    """Every table in a file or an archive. One that cannot be read says so when its header is asked for."""
    inside = list(unpack(file))
    sheets = []
    for member in inside:
        try:
            found = _sheets_of(member, request)
        except DataError as error:
            found = [Sheet("", partial(_fail, error), partial(_fail, error))]
        prefix = member.source.removeprefix(file.source) if len(inside) > 1 else ""
        sheets += [each._replace(name="/".join(filter(None, [prefix[1:], each.name]))) for each in found]
    return sheets


def _fail(error: DataError) -> NoReturn:
    raise error


def _sheets_of(file: Member, request: Request) -> list[Sheet]:
    for mark, sheets in _FORMATS.items():
        if re.match(mark, file.content):
            return sheets(file, request)
    text = decode(file.content, file.source, request.encoding, request.account)
    if kind := markup_kind(text):
        raise DataError(f"{file.source} is {kind}.")
    if is_json(text):
        return json_sheets(text, file.source, request.score)
    arguments = (text, file.source, request.score)
    return [Sheet("", lambda: locate_header(*arguments)[0], partial(_read_text, *arguments))]


def _read_text(text: str, source: str, score: HeaderScore) -> Table:
    header, frame, separator = split_text(text, source, score)
    return Table(source, frame.set_axis([name.strip() for name in header], axis=1), separator)


def _without_filler(frame: pd.DataFrame, account: Account) -> pd.DataFrame:
    empty = _rows_where_all(frame, _is_empty)
    headers = _rows_where_all(frame, _is_own_name)
    account.drop("empty rows", len(empty))
    account.drop("repeats of the header", len(headers))
    filler = np.union1d(empty, headers)
    if len(filler):
        frame = frame.drop(index=frame.index[filler])
    if _ends_in_totals(frame):
        account.drop("rows of totals", 1)
        return frame.iloc[:-1]
    return frame


def _ends_in_totals(frame: pd.DataFrame) -> bool:
    first = frame.iloc[:, 0]
    if first.empty or not re.fullmatch(r"(grand )?totals?:?|sum:?", str(first.iloc[-1]).strip().lower()):
        return False
    return bool((first == first.iloc[-1]).sum() == 1)  # more than once, it is a value like any other


def _rows_where_all(frame: pd.DataFrame, test: Callable[[pd.Series], pd.Series]) -> np.ndarray:
    """Positions. Each column is tested only in the rows that have passed so far, which are soon none."""
    rows = np.arange(len(frame))
    for _, column in frame.items():
        rows = rows[test(column if len(rows) == len(frame) else column.iloc[rows]).to_numpy(bool)]
        if not len(rows):
            break
    return rows


def _is_empty(cells: pd.Series) -> pd.Series:
    return cells.isna() | (cells.str.strip() == "" if is_text(cells) else False)


def _is_own_name(cells: pd.Series) -> pd.Series:
    return cells.str.strip("\ufeff ") == cells.name if is_text(cells) else pd.Series(False, cells.index)
