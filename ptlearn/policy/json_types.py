"""Checking values that came from JSON against type annotations."""

import sys
from typing import Annotated, Any

import msgspec

from ptlearn.errors import DataError

Finite = Annotated[float, msgspec.Meta(ge=-sys.float_info.max, le=sys.float_info.max)]


def check_type(value: Any, kind: Any, name: str) -> None:
    """An error names the innermost part that is wrong. Keys that `kind` does not name are left to the caller."""
    try:
        msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at `$")
        raise DataError(f"{(name + place.rstrip('`')).lstrip('.') or 'The description'} is wrong: {cause}.") from None
