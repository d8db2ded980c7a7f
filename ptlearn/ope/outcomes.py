"""A log with another of its outcomes in the place of the reward."""

from dataclasses import replace

import numpy as np

from ptlearn.data.spelling import spelling_key
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError, Notice, counted, suggest
from ptlearn.regression.scaling import standardised
from ptlearn.ridge import ridge_solve


def outcome_named(data: Trajectories, name: str) -> str | None:
    """A further outcome or a state, as the data spell it, or None for the reward."""
    reward = data.conventions.reward or "reward"
    known = list(dict.fromkeys([*data.also, reward, *data.state_names]))
    found = [name] if name in known else [each for each in known if spelling_key(each) == spelling_key(str(name))]
    if not found:
        raise DataError(f"outcome={name!r} was not read. Name it in the reader's `also`. {suggest(name, known)}")
    return None if found[0] == reward and reward not in data.also else found[0]


def scored_by(data: Trajectories, name: str) -> Trajectories:
    """A state counts as it stands after each step."""
    values = data.also[name] if name in data.also else data.next_states[:, data.state_names.index(name)]
    if np.isnan(values).all():
        raise DataError(f"The outcome {name!r} is blank on every row that is used.")
    return replace(data, rewards=_completed(data, values), minimise=False, known_effect={})


def blank_warnings(data: Trajectories, name: str) -> list[Notice]:
    blanks = int(np.isnan(data.also.get(name, [])).sum())
    message = (
        f"{name!r} is blank on {blanks:,} of {counted(len(data), 'row')}. They are taken to be like other rows with "
        "such a state and action."
    )
    return [Notice("much_dropped", message)] if blanks else []


def _completed(data: Trajectories, values: np.ndarray) -> np.ndarray:
    """A regression fills the blanks, and the known rows' errors stand for theirs, so that no precision is invented."""
    known = ~np.isnan(values)
    if known.all():
        return values.astype(float)
    actions = data.actions[:, None] == np.arange(len(data.action_labels))
    x, mean = np.column_stack([standardised(data.states), actions, data.terminals]), values[known].mean()
    fitted = mean + x @ ridge_solve(x[known].T @ x[known], x[known].T @ (values[known] - mean), 1.0)
    return fitted + np.where(known, values - fitted, 0) / known.mean()
