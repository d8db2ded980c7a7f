"""States and masks, however a user gives them, as checked tensors."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ptlearn.data.account import Account
from ptlearn.errors import DataError
from ptlearn.frames.clock import is_too_late, why_too_late
from ptlearn.frames.numbers import Numbers
from ptlearn.frames.questions import Described, Question, read_question
from ptlearn.frames.states import as_mask, as_table
from ptlearn.frames.table import Table


def as_tensors(states: Any, available: Any, policy: Described, like: Tensor) -> tuple[Tensor, Tensor | None]:
    """The states (m, d), with the type and device of `like`, and the mask (m, actions) if anything is barred."""
    if torch.jit.is_tracing():
        raise DataError(
            "A policy cannot be traced: a trace would keep this example's batch size and branches, and skip the checks "
            "of later states. Call the policy itself, or write it out with policy.export."
        )
    table = as_table(states)
    allowed = None
    if table is not None:
        states, allowed = _question(table, policy)
    x = _checked_states(states if isinstance(states, Tensor) else _as_tensor(states), policy, like)
    by_stage = stage_mask(x.detach().cpu().numpy(), policy) if policy.conventions.stage_actions else None
    masks = [_mask_tensor(each, policy.action_labels, x) for each in (available, allowed, by_stage) if each is not None]
    if len(masks) < 2:
        return x, masks[0] if masks else None
    mask = torch.stack(masks).all(0)
    empty = ~mask.any(1)
    if table is not None and empty.any():
        row = int(empty.nonzero()[0])
        raise DataError(f"No action is available in row {row} (counting from 0): what the row allows is also barred.")
    # Bare numbers may be made-up states, as in a chart. A mask that names only another stage's actions then stands.
    return x, torch.where(empty[:, None], masks[0], mask)


def with_blanks(states: Any, policy: Described) -> np.ndarray:
    """The states (m, d), with NaN for what is unknown."""
    table = as_table(states)
    if table is not None:
        states = _question(table, policy).states
    x = states.detach().cpu() if isinstance(states, Tensor) else _as_tensor(states)
    return _as_rows(x, policy.state_names).double().numpy()


def _question(table: Table, policy: Described) -> Question:
    numbers = Numbers(table, Account())
    question = read_question(table, policy, numbers)
    late = is_too_late(question.states, policy.state_names, policy.conventions.survival)
    if late.any():
        raise DataError(
            f"Row {late.argmax()} (counting from 0) lies {why_too_late(policy.conventions.survival)}, so there is no "
            f"advice for it. Leave out such rows: {late.sum():,} in all."
        )
    show_units(numbers.unit_notes)
    return question


def show_units(notes: Iterable[str]) -> None:
    """As warnings, since an array of advice has no account in which to say what was converted."""
    for note in notes:
        warnings.warn(note, stacklevel=2)


def _as_tensor(states: Any) -> Tensor:
    try:
        return torch.tensor(np.ascontiguousarray(states, dtype=float), device="cpu")
    except (TypeError, ValueError) as error:
        raise DataError(f"States must be numbers, or a DataFrame with named columns: {error}.") from None


def _as_rows(states: Tensor, names: list[str]) -> Tensor:
    x = torch.atleast_2d(states)
    if x.ndim != 2 or x.shape[1] != len(names):
        raise DataError(f"States need one column for each of {names}, but have shape {tuple(states.shape)}.")
    return x


def _checked_states(states: Tensor, policy: Described, like: Tensor) -> Tensor:
    names = policy.state_names
    x = _as_rows(states, names).to(like)
    if not x.isfinite().all():
        row, column = (~x.isfinite()).nonzero()[0].tolist()
        raise DataError(
            f"State {names[column]!r} is NaN or infinite in row {row} (counting from 0).{why_blank(policy)}"
        )
    return x


def why_blank(policy: Described) -> str:
    """The end of an error about a blank state, for a policy that would have filled it."""
    conventions = policy.conventions
    if conventions.fill is None or conventions.stage:
        return ""
    columns = " and ".join(map(repr, conventions.subject_columns))
    return f" Filling it needs an earlier row that has a value, and the same subject in column {columns}."


def _mask_tensor(available: Any, labels: Sequence[Any], states: Tensor) -> Tensor:
    """(m, actions)."""
    mask = available if isinstance(available, Tensor) else torch.tensor(as_mask(available, labels), device="cpu")
    shape = (len(states), len(labels))
    if mask.dtype != torch.bool or mask.shape not in (shape, shape[1:], (1, shape[1])):
        raise DataError(
            f"`available` must be booleans of shape {shape} or {shape[1:]}, in the order of "
            f"{labels}; got {mask.dtype} of shape {tuple(mask.shape)}."
        )
    return mask.to(states.device).expand(shape)


def stage_mask(states: np.ndarray, policy: Described) -> np.ndarray | None:
    """The stage is a state, so even a bare array says which treatments belong to it."""
    conventions = policy.conventions
    if not conventions.stage_actions:
        return None
    offered = np.array([[label in own for label in policy.action_labels] for own in conventions.stage_actions])
    stages = states[:, policy.state_names.index(str(conventions.stage))].round().clip(1, len(offered))
    return offered[stages.astype(int) - 1]
