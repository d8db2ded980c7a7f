"""Who was studied: how many, how their records ended, and their first states."""

import math
from typing import NamedTuple

import numpy as np

from ptlearn.data.actions import level_names
from ptlearn.data.survival import COMPETING, EVENT
from ptlearn.data.trajectories import Trajectories
from ptlearn.report.variables import variables_of

_MOST_GROUPS = 4
_LOST = "Lost to follow-up"


class Group(NamedTuple):
    name: str
    members: np.ndarray  # a mask of the subjects


class Feature(NamedTuple):
    """A row of the table of first states: a number, or whether a subject has one level."""

    variable: str
    level: str | None
    groups: list[np.ndarray]  # its values in each of the cohort's groups

    def written(self, value: float) -> str:
        """To the second digit of the spread over all subjects."""
        places = max(0, 1 - math.floor(math.log10(self.groups[0].std())))
        return f"{value:z,.{places}f}" if math.isfinite(value) else "unknown"

    @property
    def means(self) -> list[float]:
        return [float(values.mean()) for values in self.groups]

    @property
    def deviations(self) -> list[float]:
        return [float(values.std(ddof=1)) if len(values) > 1 else math.nan for values in self.groups]

    @property
    def quartiles(self) -> list[list[float]]:
        return [np.quantile(values, [0.25, 0.5, 0.75]).tolist() for values in self.groups]

    @property
    def imbalance(self) -> float:
        """The standardised mean difference: the range of the treatments' means over their pooled deviation."""
        means = np.array(self.means[1:])
        variances = np.square(self.deviations[1:]) if self.level is None else means * (1 - means)
        known = variances[np.isfinite(variances)]
        return float(np.ptp(means) / np.sqrt(known.mean())) if known.any() else math.nan


class Cohort:
    """Attributes:
    groups: all subjects and then, if the first treatments are few, those who began with each.
    left_out: the subjects that a reader dropped, by reason.
    endings: for each way in which a record ended, a count for each group.
    lost_in_all: those declared lost, where that is more than the records show: some never gave a transition.
    features: the first states, less the columns in `alike`, which are the same for everyone.
    """

    def __init__(self, data: Trajectories) -> None:
        first = np.flatnonzero(np.diff(data.subjects, prepend=-1))
        self.groups = [Group("All", np.ones(len(first), dtype=bool)), *_by_treatment(data, data.actions[first])]
        self.sizes = self._counts(self.groups[0].members)
        self.left_out = {what: count for what, count in data.account.dropped.items() if what.startswith("subjects ")}
        self.read = data.n_subjects + sum(self.left_out.values())
        self.endings = {name: self._counts(ended) for name, ended in _endings(data).items()}
        self.lost_in_all = data.account.censored if data.account.censored > self.endings.get(_LOST, [0])[0] else 0
        self.features: list[Feature] = []
        self.alike: list[str] = []
        self._describe(data, data.states[first])

    def _counts(self, mask: np.ndarray) -> list[int]:
        return [int((mask & group.members).sum()) for group in self.groups]

    def _describe(self, data: Trajectories, states: np.ndarray) -> None:
        for variable in variables_of(data, states, []):
            values = variable.values(states)
            if not np.ptp(values):
                self.alike.append(variable.name)
                continue
            columns: dict[str | None, np.ndarray] = {None: values}
            if variable.levels is not None:
                columns = {level: 1.0 * (values == k) for k, level in enumerate(variable.levels)}
            elif np.isin(values, [0, 1]).all():
                columns = {"1": values}
            self.features += [
                Feature(variable.name, level, [column[group.members] for group in self.groups])
                for level, column in columns.items()
            ]


def _by_treatment(data: Trajectories, actions: np.ndarray) -> list[Group]:
    given = np.unique(actions)
    if data.conventions.continuous or not 2 <= len(given) <= _MOST_GROUPS:
        return []
    names = level_names(data.action_labels, data.dose_cuts, data.conventions.dose_unit)
    return [Group(names[action], actions == action) for action in given]


def _endings(data: Trajectories) -> dict[str, np.ndarray]:
    """A mask of the subjects for each ending. Each subject has the first that applies."""
    last = np.flatnonzero(np.diff(data.subjects, append=data.n_subjects))
    kinds = {}
    if survival := data.conventions.survival:
        for key, name in ((EVENT, f"Event ({survival.event})"), (COMPETING, f"Competing event ({survival.competing})")):
            if key in data.also and (key == EVENT or survival.competing):
                kinds[name] = data.also[key][last] > 0
        kinds[f"Followed to {survival.until:g} with no event"] = data.terminals[last]
    elif data.terminals[last].any():
        column = data.conventions.terminal
        kinds["Reached a terminal state" + (f" ({column})" if column else "")] = data.terminals[last]
    if data.follow_up is not None:
        kinds[_LOST] = data.follow_up.lost_next[last]
    endings, left = {}, np.ones(len(last), dtype=bool)
    for name, applies in kinds.items():
        endings[name], left = left & applies, left & ~applies
    return endings | ({"Record stops, with no ending given": left} if left.any() else {})
