"""What ptlearn raises and warns of, and the checks on settings that every layer shares."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any, NamedTuple, SupportsInt

AVERAGE = "average"  # as gamma: the long-run reward per step


class DataError(ValueError):
    """Data, a file or a setting cannot be used.

    The message, its one argument, names the cause. It is a `ValueError`, so code that catches those catches it too.

    >>> try:
    ...     check_count("folds", 1, least=2)
    ... except DataError as error:
    ...     print(error)
    folds must be a whole number of at least 2, not 1.
    """


class DivergenceError(RuntimeError):
    """A fit left the range of values that the rewards allow.

    With discount gamma, no policy's rewards can sum to more than max |r| / (1 - gamma) in size, nor at gamma=1 to more
    than max |r| times the longest stay. A value far beyond that, or one that is not finite, is the solver's doing.
    The message is its one argument. It is a `RuntimeError`.
    """


class Notice(NamedTuple):
    """A warning that travels with data or a policy. Programs match on `kind`; people read `message`."""

    kind: str
    message: str


def merge_warnings(*sources: Iterable[Notice]) -> list[Notice]:
    """Sources repeat each other, in other words at times, so each kind is taken from the first that has it."""
    found: list[Notice] = []
    for source in sources:
        kinds = {each.kind for each in found}
        found += [each for each in source if each.kind not in kinds]
    return found


def suggest(name: object, known: Iterable[object]) -> str:
    """The end of an error message: the nearest known name, if one is near, and the list."""
    names = [str(each) for each in known]
    nearest = difflib.get_close_matches(str(name), names, n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}There are: {', '.join(names[:60]) or 'none'}{', ...' if len(names) > 60 else ''}."


def counted(count: SupportsInt, noun: str, plural: str | None = None) -> str:
    """A count with the words that agree with it.

    >>> counted(1200, "subject"), counted(1, "row is", "rows are")
    ('1,200 subjects', '1 row is')
    """
    return f"{int(count):,} {noun if count == 1 else plural or noun + 's'}"


def refuse_unknown(settings: Iterable[str], known: Collection[str], prefix: str = "") -> None:
    for key in settings:
        if key not in known:
            raise DataError(f"There is no setting '{prefix}{key}'. {suggest(key, sorted(known))}")


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if value not in list(choices):
        raise DataError(f"{name}={value!r} is not a choice. {suggest(value, choices)}")


def check_number(name: str, value: Any, low: float = 0, high: float = math.inf, ends: str = "()") -> None:
    """Require a finite number between `low` and `high`; a square bracket in `ends` includes that end."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        number = float(value)
        if low < number < high or (number == low and ends[0] == "[") or (number == high and ends[1] == "]"):
            return
    bounds = [f"{'at least' if ends[0] == '[' else 'above'} {low:g}"] if low > -math.inf else []
    bounds += [f"{'at most' if ends[1] == ']' else 'below'} {high:g}"] if high < math.inf else []
    raise DataError(f"{name} must be a number {' and '.join(bounds)}".rstrip() + f", not {value!r}.")


def check_count(name: str, value: Any, least: int = 1) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise DataError(f"{name} must be true or false, not {value!r}.")


def check_gamma(gamma: Any) -> None:
    is_discount = isinstance(gamma, Real) and not isinstance(gamma, bool) and 0 <= float(gamma) <= 1
    if not (is_discount or (isinstance(gamma, str) and gamma == AVERAGE)):
        raise DataError(f"gamma must be a number at least 0 and at most 1, or {AVERAGE}, not {gamma!r}.")


def printable(text: str) -> str:
    """One line, with no code from a user's file that a terminal would act on."""
    return "".join(each if each.isprintable() else " " if each.isspace() else "?" for each in text)
