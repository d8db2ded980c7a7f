"""Parquet, and feather or Arrow files."""

import io

import pyarrow as pa
from pyarrow import feather, ipc, parquet

from ptlearn.data import limits
from ptlearn.data.foreign import arrow_as_pandas
from ptlearn.errors import DataError
from ptlearn.frames.table import frame_as_table
from ptlearn.readers.files.archives import Member
from ptlearn.readers.files.sheets import Request, Sheet, sheet_of


def columnar_sheets(file: Member, request: Request) -> list[Sheet]:
    kind, read = ("parquet", _read_parquet) if file.content.startswith(b"PAR1") else ("feather", _read_arrow)
    try:
        columns = read(file)
        columns.validate(full=True)  # Arrow's files are used as they lie, so damage would show only later
        return [sheet_of(frame_as_table(arrow_as_pandas(columns), file.source, first_row=1))]
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(f"{file.source} is a {kind} file that is cut short or damaged ({error}).") from None


def _read_parquet(file: Member) -> pa.Table:
    opened = parquet.ParquetFile(io.BytesIO(file.content))
    limits.check_shape(file.source, opened.metadata.num_rows, opened.metadata.num_columns)
    return opened.read()


def _read_arrow(file: Member) -> pa.Table:
    if file.content.startswith(b"FEA1"):  # the first version, which has no compression
        return feather.read_table(pa.BufferReader(file.content))
    if file.content.startswith(b"ARROW1"):
        opened = ipc.open_file(file.content)
        coming = map(opened.get_batch, range(opened.num_record_batches))
    else:
        coming = opened = ipc.open_stream(file.content)
    batches = []
    rows = 0
    for batch in coming:
        rows += batch.num_rows
        limits.check_shape(file.source, rows, batch.num_columns)
        batches.append(batch)
    return pa.Table.from_batches(batches, opened.schema)
