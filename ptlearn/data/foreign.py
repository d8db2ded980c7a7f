"""Frames and numbers that other libraries made, in the form that the user had in mind."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

_SAS_ZERO = (5.3e-79, 5.5e-79)  # pandas.read_sas gives 16^-65 for 0, and files saved from it round that variously
_SURE_DIGITS = 6  # float32 keeps any number of this many digits, so longer ones are no sign of having been typed
_EXACT_INTEGERS = 2**53  # float64 tells smaller ones apart
_SAMPLE = 100  # values; an ordinary float64 column shows among them that it never was float32


def as_pandas(source: Any) -> Any:
    """A polars, pyarrow or other data frame as a pandas one. Anything else is returned as it is."""
    if type(source).__module__.partition(".")[0] in ("builtins", "numpy", "pandas", "pathlib", "torch"):
        return source
    if isinstance(source, pa.Table | pa.RecordBatch):
        return arrow_as_pandas(source)
    import narwhals  # only those who bring such a frame wait for it

    frame = narwhals.from_native(source, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        return source
    converted = frame.to_pandas()
    for name, kind in frame.schema.items():
        if kind.is_integer() and _has_lost_digits(converted[name]):
            converted[name] = _exact_integers(frame[name].to_arrow())
    return converted


def arrow_as_pandas(columns: pa.Table | pa.RecordBatch) -> pd.DataFrame:
    """With long integers exact. A null would turn their column into floats, in which close ids become one."""
    frame: pd.DataFrame = columns.to_pandas()
    for name, column in zip(columns.column_names, columns.columns, strict=True):
        if pa.types.is_integer(column.type) and column.null_count:
            for place in np.flatnonzero(frame.columns.astype(str) == name).tolist():
                if columns.column_names.count(name) == 1 and _has_lost_digits(frame.iloc[:, place]):
                    frame.isetitem(place, _exact_integers(column))
            if name in frame.index.names and _has_lost_digits(frame.index.get_level_values(name).to_series()):
                frame = frame.reset_index(name).assign(**{name: _exact_integers(column)})
    return frame


def _has_lost_digits(integers: pd.Series) -> bool:
    return integers.dtype.kind == "f" and bool((integers.abs() >= _EXACT_INTEGERS).any())


def _exact_integers(column: pa.Array | pa.ChunkedArray) -> Any:
    return column.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}.get).array


def as_typed(values: np.ndarray) -> np.ndarray:
    """Floats (n,) as float64 with the digits that were typed: 0.1 for float32's 0.10000000149, and 0 for SAS's zero."""
    if values.dtype.itemsize < 8:
        return _shortest(values)
    zeros = (values > _SAS_ZERO[0]) & (values < _SAS_ZERO[1])
    if zeros.any():
        values = np.where(zeros, 0.0, values)
    if _were_float32(values[:_SAMPLE]) and _were_float32(values) and (values != np.round(values)).any():
        return _shortest(values.astype(np.float32))
    return values


def typed_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its floats as typed and its bytes as text. The frame given is left as it is."""
    columns = [column for _, column in frame.items()]
    typed = [_typed_column(column) for column in columns]
    if all(new is old for new, old in zip(typed, columns, strict=True)):
        return frame
    arrays = {k: column.array for k, column in enumerate(typed)}
    return pd.DataFrame(arrays, frame.index, copy=False).set_axis(frame.columns, axis=1)


def bytes_as_text(cell: Any) -> Any:
    if not isinstance(cell, bytes):
        return cell
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return cell.decode("cp1252", "backslashreplace")


def _typed_column(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = pd.Series(column.cat.categories)
        typed = _typed_column(levels)
        return column if typed is levels or not typed.is_unique else column.cat.rename_categories(pd.Index(typed))
    if pd.api.types.is_float_dtype(column):
        stored = column.to_numpy(getattr(column.dtype, "numpy_dtype", None), na_value=np.nan)
        values = as_typed(stored)
        return column if values is stored else pd.Series(values, column.index)
    if column.dtype.kind in "OS" and pd.api.types.infer_dtype(column) in ("bytes", "mixed"):
        return column.astype(object).map(bytes_as_text)
    return column


def _shortest(values: np.ndarray) -> np.ndarray:
    """The shortest decimals that round to these narrow floats. Whole numbers are exact, and stay."""
    with np.errstate(invalid="ignore"):
        wide = values.astype(float)
    text = pa.array(values).cast(pa.string()) if values.dtype == np.float32 else pa.array(values.astype(str))
    return np.where(wide == np.round(wide), wide, text.cast(pa.float64()).to_numpy())


def _were_float32(values: np.ndarray) -> bool:
    """Whether these are short decimals that passed through float32, as when a Stata file is saved for SPSS."""
    with np.errstate(all="ignore"):
        narrow = values.astype(np.float32)
        if not np.array_equal(narrow, values, equal_nan=True):
            return False
        fractions = np.unique(narrow[np.isfinite(narrow) & (narrow != np.round(narrow))])
    return all(np.float32(f"{each:.{_SURE_DIGITS}g}") == each for each in fractions)
