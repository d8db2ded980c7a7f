"""Numbers and settings as a reader would write them."""

import math
from collections.abc import Mapping
from typing import Any

from ptlearn.ope.interval import Estimate, decimals


def number(value: float, digits: int = 3) -> str:
    """This many significant digits, but never fewer than the whole part has."""
    if not math.isfinite(value):
        return "unknown"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:z.{digits}g}"


def whole(count: float) -> str:
    return f"{count:,.0f}" if math.isfinite(count) else "unknown"


def rounded(estimate: Estimate) -> list[str]:
    """A value and its bounds to the same place."""
    return [f"{each:z,.{decimals(estimate)}f}" if math.isfinite(each) else number(each) for each in estimate]


def percent(share: float) -> str:
    """Rounding must not turn seldom into never, or nearly always into always."""
    if math.isnan(share):
        return "an unknown share"
    if 1e-9 < share <= 0.005:
        return "<1%"
    return ">99%" if 0.995 <= share < 1 - 1e-9 else f"{share:.0%}"


def flatten(settings: Mapping[str, Any], prefix: str = "") -> dict[str, str | float]:
    """Nested settings under the names that the command line uses, as numbers or text."""
    flat: dict[str, str | float] = {}
    for key, value in settings.items():
        if isinstance(value, Mapping) and value:
            flat |= flatten(value, f"{prefix}{key}.")
        elif isinstance(value, int | float):
            flat[f"{prefix}{key}"] = value
        else:
            flat[f"{prefix}{key}"] = "null" if value is None else str(value)
    return flat
