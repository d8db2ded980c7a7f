"""The fields of `Trajectories`, their checks, and what follows from them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from ptlearn.data import limits
from ptlearn.data.account import Account
from ptlearn.data.actions import amounts_of, usual_amounts
from ptlearn.data.conventions import Conventions
from ptlearn.data.dose_grid import dose_counts
from ptlearn.data.dropout import FollowUp
from ptlearn.data.treatment import EffectModel, Treatment
from ptlearn.errors import DataError, check_choice, counted

_PER_ROW = (
    "states",
    "actions",
    "rewards",
    "next_states",
    "terminals",
    "subjects",
    "propensities",
    "available",
    "next_available",
    "amounts",
    "after_hole",
    "clusters",
)


@dataclass(frozen=True, eq=False, repr=False)
class Transitions:
    """`Trajectories` adds the ways to build them, and documents the fields."""

    states: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    next_states: np.ndarray
    terminals: np.ndarray
    subjects: np.ndarray
    state_names: list[str]
    action_labels: list[Any]
    propensities: np.ndarray | None = None
    categories: dict[str, list[str]] = field(default_factory=dict)
    dose_cuts: list[float] | None = None
    known_effect: dict[str, str] = field(default_factory=dict)
    account: Account = field(default_factory=Account)
    available: np.ndarray | None = None
    next_available: np.ndarray | None = None
    minimise: bool = False
    conventions: Conventions = field(default_factory=Conventions)
    amounts: np.ndarray | None = None
    after_hole: np.ndarray | None = None
    insulin: EffectModel | None = None
    treatment: Treatment = field(default_factory=Treatment)
    added: tuple[str, ...] = ()
    also: dict[str, np.ndarray] = field(default_factory=dict)
    clusters: np.ndarray | None = None
    follow_up: FollowUp | None = None

    def __post_init__(self) -> None:
        if not len(self):
            raise DataError("The data hold no transition.")
        advice = "Bin them, or set continuous=True."
        limits.check_limit("The data", len(self.action_labels), limits.MAX_ACTIONS, "distinct actions", advice)
        own = self.states.shape[1] - len(self.added)
        limits.check_limit("The data", own, limits.MAX_STATE_COLUMNS, "state columns")
        if len(set(self.state_names[:own])) != own or len(self.state_names) != self.states.shape[1]:
            raise DataError(f"{self.states.shape[1]} distinct state names are needed, not {self.state_names}.")
        for name in ("states", "next_states", "rewards"):
            self._require_finite(name)
        if self.propensities is not None and not ((self.propensities > 0) & (self.propensities <= 1)).all():
            raise DataError("The probability of each logged action must be above 0 and at most 1.")
        self._check_known_effect()
        self._check_availability()
        counts = np.bincount(self.actions, minlength=len(self.action_labels)).tolist()
        by_label = dict(zip(map(str, self.action_labels), counts, strict=True))
        if (self.conventions.continuous or self.conventions.planned) and self.amounts is not None:
            by_label = dose_counts(self.amounts)
        totals = replace(self.account, subjects=self.n_subjects, transitions=len(self), action_counts=by_label)
        object.__setattr__(self, "account", totals)

    def _check_known_effect(self) -> None:
        for name, direction in self.known_effect.items():
            check_choice("known_effect", name, [*self.state_names, "reward"])
            check_choice(f"known_effect.{name}", direction, ["lowers", "raises"])
            if not self._actions_have_an_order():
                raise DataError(
                    f"known_effect needs actions in an order: amounts, no and yes, or `order`: {self.action_labels}."
                )

    def _actions_have_an_order(self) -> bool:
        columns = self.conventions.action_columns
        if len(columns) == 1 and columns[0] in self.conventions.order:
            return True
        words = [label.casefold() for label in self.action_labels if isinstance(label, str)]
        amounts = amounts_of(words)
        return words in ([], ["no", "yes"], ["false", "true"]) or (bool(amounts) and amounts == sorted(amounts))

    def _check_availability(self) -> None:
        if self.available is None and self.next_available is None:
            return
        shape = (len(self), len(self.action_labels))
        for mask in (self.available, self.next_available):
            if mask is None or mask.dtype != bool or mask.shape != shape or not mask.any(1).all():
                raise DataError(f"available and next_available must be booleans {shape}, with an action in each row.")
        assert self.available is not None
        barred = np.flatnonzero(~self.available[np.arange(len(self)), self.actions])
        if len(barred):
            label, subject = self.action_labels[self.actions[barred[0]]], self.subjects[barred[0]]
            raise DataError(f"Subject {subject} was given {label!r} where it is marked as not available.")

    def _require_finite(self, name: str) -> None:
        bad = ~np.isfinite(getattr(self, name))
        if bad.any():
            row, *column = np.argwhere(bad)[0]
            subject = self.subjects[row]
            step = row - np.searchsorted(self.subjects, subject) + (name == "next_states")
            what = f"state {self.state_names[column[0]]!r}" if column else "reward"
            raise DataError(f"The {what} is NaN or infinite for subject {subject} at step {step} (from 0).")

    def __len__(self) -> int:
        """N, the number of transitions."""
        return len(self.rewards)

    def __repr__(self) -> str:
        actions = "continuous doses" if self.conventions.continuous else f"actions={self.action_labels}"
        return (
            f"Trajectories({counted(len(self), 'transition')}, {counted(self.n_subjects, 'subject')}, "
            f"states={self.state_names}, {actions})"
        )

    @property
    def n_subjects(self) -> int:
        """The number of subjects. Each has at least one transition."""
        return int(self.subjects[-1]) + 1

    @property
    def first_states(self) -> np.ndarray:
        """Each subject's first state, (n_subjects, d)."""
        return self.states[np.searchsorted(self.subjects, np.arange(self.n_subjects))]

    @property
    def action_amounts(self) -> list[float] | None:
        """What each action amounts to: a level's median dose, or the number in its label. None for other labels."""
        if self.treatment.adjustments:
            return list(self.treatment.adjustments)
        return usual_amounts(self.action_labels, self.dose_cuts, self.actions, self.amounts, forced_rows(self))

    @cached_property
    def follows(self) -> np.ndarray:
        """Whether each row comes straight after the one before, (N,): not at a subject's start, nor after a hole."""
        same_subject = self.subjects[1:] == self.subjects[:-1]
        joins_up = (self.states[1:] == self.next_states[:-1]).all(1)
        follows = np.append(False, same_subject & joins_up & ~self.terminals[:-1])
        return follows if self.after_hole is None else follows & ~self.after_hole

    def select(self, subjects: Any) -> Self:
        """The data of these subjects, in the order given and numbered again from 0.

        Args:
            subjects: an index, a list of indices, a slice, or a boolean mask (n_subjects,). A subject who is
                given twice becomes two subjects.
        """
        chosen = np.atleast_1d(np.arange(self.n_subjects)[subjects])
        lengths = np.bincount(self.subjects)
        return with_rows(self, rows_of(lengths, chosen), np.repeat(np.arange(len(chosen)), lengths[chosen]))


Data = TypeVar("Data", bound=Transitions)


def with_rows(data: Data, rows: np.ndarray, subjects: np.ndarray) -> Data:
    """Only these rows, with these numbers for their subjects."""
    parts = {name: getattr(data, name)[rows] for name in _PER_ROW if getattr(data, name) is not None}
    parts["subjects"], parts["also"] = subjects, {name: values[rows] for name, values in data.also.items()}
    parts["follow_up"] = data.follow_up and data.follow_up.take(rows)
    return replace(data, **parts, insulin=data.insulin and data.insulin.take(rows))


def effect_model(data: Transitions) -> EffectModel | None:
    """The general name for the field that users know by its one use."""
    return data.insulin


def forced_rows(data: Transitions) -> np.ndarray:
    """Where the study's own column says that there was no choice, (N,)."""
    if data.available is None or not isinstance(data.conventions.available, str):
        return np.zeros(len(data), dtype=bool)
    return (data.available.sum(1) == 1) & np.isin(data.actions, _forced_indices(data))


def _forced_indices(data: Transitions) -> list[int]:
    return [k for k, label in enumerate(data.action_labels) if label in data.conventions.forced]


def rows_of(lengths: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The row numbers of the chosen subjects, where subject i has lengths[i] consecutive rows."""
    sizes = lengths[chosen]
    return np.arange(sizes.sum()) + np.repeat(np.cumsum(lengths)[chosen] - np.cumsum(sizes), sizes)
