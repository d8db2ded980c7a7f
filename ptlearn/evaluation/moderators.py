"""A linear model of how an effect varies with the state, and the figures to report from it."""

from collections.abc import Iterable, Sequence

import numpy as np

from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError
from ptlearn.evaluation.subgroups import column_named, subgroups, values_of


class Moderators:
    """The effect in a row is its `features` times some coefficients. `contrasts` names combinations of those.

    The features are a 1 and columns centred on the `used` rows, so the first coefficient is the effect at the means.
    """

    def __init__(self, data: Trajectories, by: str | Sequence[str] | None, used: np.ndarray) -> None:
        self._used = used
        self._columns = [np.ones(len(data))]
        self._named: dict[str, dict[int, float]] = {}
        given = [] if by is None else by if isinstance(by, Iterable) and not isinstance(by, str) else [by]
        for name in dict.fromkeys(column_named(data, each) for each in given):
            if name in data.categories or len(np.unique(values_of(data, name))) <= 2:
                self._add_groups(name, subgroups(data, name))
            else:
                self._add_number(name, values_of(data, name))
        self.features = np.column_stack(self._columns)
        self.contrasts = {
            label: np.array([parts.get(j, 0.0) for j in range(len(self._columns))])
            for label, parts in (self._named or {"": {0: 1.0}}).items()
        }

    def _add_groups(self, name: str, groups: dict[str, np.ndarray]) -> None:
        labels = [label for label, rows in groups.items() if rows[self._used].any()]
        if len(labels) < 2:
            raise _never_varies(name)
        first, *others = labels
        places = {label: self._add_column(1.0 * groups[label]) for label in others}
        in_first = {0: 1.0} | {place: -groups[label][self._used].mean() for label, place in places.items()}
        self._named[first] = in_first
        self._named |= {label: in_first | {place: in_first[place] + 1} for label, place in places.items()}
        self._named |= {f"{label} less {first}": {place: 1.0} for label, place in places.items()}

    def _add_number(self, name: str, values: np.ndarray) -> None:
        if not np.ptp(values[self._used]):
            raise _never_varies(name)
        self._named[f"at mean {name} ({values[self._used].mean():.4g})"] = {0: 1.0}
        self._named[f"per unit of {name}"] = {self._add_column(values): 1.0}

    def _add_column(self, values: np.ndarray) -> int:
        self._columns.append(values - values[self._used].mean())
        return len(self._columns) - 1


def _never_varies(name: str) -> DataError:
    return DataError(f"by={name!r} is the same at every decision with a choice, so it cannot moderate the effect.")
