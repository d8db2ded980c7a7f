"""Gymnasium's observations as named state columns, the same for a live environment and for a log of it."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import chain, count
from operator import getitem
from typing import Any

import numpy as np
from gymnasium import spaces

from ptlearn.data import limits
from ptlearn.data.spelling import spelling_key
from ptlearn.errors import DataError

_Place = tuple[Any, ...]  # the keys and indices that lead to a part of an observation
_Plain = spaces.Box | spaces.MultiBinary | spaces.Discrete | spaces.MultiDiscrete

_WHY_NOT = {
    "Text": "its characters are not quantities",
    "Sequence": "its length varies",
    "Graph": "its numbers of nodes and edges vary",
    "OneOf": "a column's meaning would change from step to step",
}


class ObservationColumns:
    """The columns of `gymnasium.spaces.flatten`, in its order.

    A variable is named by its path: keys as they are, and positions from 1. A discrete one is a category.

    >>> hand = spaces.Tuple([spaces.Discrete(2, start=5), spaces.Box(0, 1, (2,))])
    >>> columns = ObservationColumns(spaces.Dict(hand=hand))
    >>> columns.names
    ['hand.1=5', 'hand.1=6', 'hand.2.1', 'hand.2.2']
    >>> columns.of_each([{"hand": (6, [0.5, 0.25])}]).tolist()
    [[0.0, 1.0, 0.5, 0.25]]
    """

    def __init__(self, space: spaces.Space[Any]) -> None:
        self.parts = dict(_parts(space, ()))
        width = sum(map(spaces.flatdim, self.parts.values()))
        if not width:
            raise DataError(f"The observation space {space} holds no variable.")
        if not isinstance(space, spaces.Box):  # a function of states can be scored on a box of any size
            check_width(width)
        self.names: list[str] = []
        self.categories: dict[str, list[str]] = {}
        variables = _variable_names(space, self.parts)
        for place, part in self.parts.items():
            if isinstance(part, spaces.Box | spaces.MultiBinary):
                self.names += variables[place]
                continue
            for name, first, end in zip(variables[place], *_ranges(part), strict=True):
                self.categories[name] = [str(level) for level in range(first, end)]
                self.names += [f"{name}={level}" for level in self.categories[name]]

    def categories_among(self, names: Sequence[str]) -> dict[str, list[str]]:
        """Those whose columns keep their names, where a user has given others."""
        renamed = {own.partition("=")[0] for own, name in zip(self.names, names, strict=True) if own != name}
        return {variable: list(levels) for variable, levels in self.categories.items() if variable not in renamed}

    def of_each(self, observations: Sequence[Any]) -> np.ndarray:
        """(n, d), from n observations."""
        return np.hstack(
            [_columns(part, [_pick(each, place) for each in observations], place) for place, part in self.parts.items()]
        )

    def of_stacked(self, observations: Any) -> np.ndarray:
        """(n, d), from tuples and dicts whose arrays each hold n values."""
        blocks = [_columns(part, _pick(observations, place), place) for place, part in self.parts.items()]
        if len({len(block) for block in blocks}) > 1:
            raise DataError(f"The parts of the observations differ in length: {[len(block) for block in blocks]}.")
        return np.hstack(blocks)


def check_width(columns: int) -> None:
    advice = "A discrete observation takes one for each of its values."
    limits.check_limit("The flattened observation", columns, limits.MAX_STATE_COLUMNS, "state columns", advice)


def _parts(space: spaces.Space[Any], place: _Place) -> Iterator[tuple[_Place, _Plain]]:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        for key, inner in space.spaces.items() if isinstance(space, spaces.Dict) else enumerate(space.spaces):
            yield from _parts(inner, (*place, key))
    elif isinstance(space, _Plain):
        yield place, space
    else:
        kind = type(space).__name__
        raise DataError(
            f"Cannot flatten {_written(place)}, a {kind} space: {_WHY_NOT.get(kind, 'its kind is unknown')}. "
            "Use Box, Discrete, MultiDiscrete and MultiBinary spaces, alone or in a Tuple or Dict."
        )


def _variable_names(space: spaces.Space[Any], parts: dict[_Place, _Plain]) -> dict[_Place, list[str]]:
    """Keys that read alike are numbered in sorted order, as Minari does not keep the order of a Dict."""
    names: dict[_Place, list[str]] = {}
    taken: set[str] = set()
    for place in sorted(parts, key=repr):
        size = int(np.prod(parts[place].shape or ()))
        names[place] = []
        for position in range(size):
            name = _name(space, place, [str(position + 1)] if size > 1 or not place else [])
            choices = chain([name], (f"{name}#{number}" for number in count(2)))
            names[place].append(next(each for each in choices if _likeness(each) not in taken))
            taken.add(_likeness(names[place][-1]))
    return names


def _likeness(name: str) -> str:
    """A policy matches names whatever their case, spaces and underscores."""
    return spelling_key(name.replace("_", " ").casefold()).strip(" #")


def _name(space: Any, place: _Place, ending: list[str]) -> str:
    prefix = "" if isinstance(space, spaces.Dict) else "s"
    words = []
    for key in place:
        # In a state's name, "=" introduces a level.
        words.append(str(key + 1) if isinstance(space, spaces.Tuple) else str(key).replace("=", ":"))
        space = space[key]
    return prefix + ".".join(words + ending)


def _ranges(part: spaces.Discrete | spaces.MultiDiscrete) -> tuple[np.ndarray, np.ndarray]:
    """Each variable's first value, and one past its last."""
    first = np.ravel(part.start).astype(np.int64)
    return first, first + np.ravel(part.n if isinstance(part, spaces.Discrete) else part.nvec).astype(np.int64)


def _pick(observation: Any, place: _Place) -> Any:
    try:
        return reduce(getitem, place, observation)
    except (LookupError, TypeError):
        raise DataError(f"The observation space promises {_written(place)}, which is missing.") from None


def _columns(part: _Plain, values: Any, place: _Place) -> np.ndarray:
    shape = part.shape or ()
    try:
        numbers = np.array(values, dtype=float).reshape(len(values), int(np.prod(shape)))
    except (TypeError, ValueError):
        raise DataError(f"A value of {_written(place)} does not have the shape of its space, {part}.") from None
    if isinstance(part, spaces.Box | spaces.MultiBinary):
        return numbers  # `flatten` would also round them to the space's type
    first, end = _ranges(part)
    outside = (numbers < first) | (numbers >= end) | (numbers != numbers.round())
    if outside.any():  # `flatten` would mark another value's column
        raise DataError(f"The value {numbers[outside][0]:g} of {_written(place)} is outside its space, {part}.")
    rows = [spaces.flatten(part, row.reshape(shape)) for row in numbers.astype(np.int64)]
    return np.array(rows, dtype=float).reshape(len(numbers), spaces.flatdim(part))


def _written(place: _Place) -> str:
    return "observation" + "".join(f"[{key!r}]" for key in place)
