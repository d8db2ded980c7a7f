"""What a trial's earlier stages held, and the state of a later stage has lost."""

from typing import NamedTuple

import numpy as np

from ptlearn.data.trajectories import Trajectories
from ptlearn.regression.scaling import standardised
from ptlearn.ridge import residuals

_MOST_COLUMNS = 16  # those that bear most on what follows
_MOST_LAGS = 8  # stages
_EXPLAINED = 1e-9  # the share of a column's variance that is only rounding


class Earlier(NamedTuple):
    """Standardised states, treatments and rewards of earlier stages, the most relevant first. Unknown is 0."""

    now: np.ndarray  # (N, k), at the states
    after: np.ndarray  # (N, k), at the next states
    is_treatment: np.ndarray  # (k,)


def stages_of(data: Trajectories) -> np.ndarray:
    """Each row's stage. All are 0 unless the data are a table of stages."""
    if data.conventions.stage not in data.state_names:
        return np.zeros(len(data), dtype=int)
    return data.states[:, data.state_names.index(str(data.conventions.stage))].round().astype(int)


def treatment_codes(data: Trajectories) -> np.ndarray:
    """(actions, columns): a dose's amount and its square, or else an indicator of each action."""
    if data.dose_cuts is None or data.action_amounts is None:
        return np.eye(len(data.action_labels))
    amounts = standardised(np.array(data.action_amounts, dtype=float)[:, None])
    return np.hstack([amounts, amounts**2])


def earlier_stages(data: Trajectories) -> Earlier:
    """It has no columns unless the data are a table of stages, whose states lack some of their past."""
    stages = stages_of(data)
    if not np.ptp(stages):
        return Earlier(data.states[:, :0], data.states[:, :0], np.zeros(0, dtype=bool))
    treatments = treatment_codes(data)[data.actions]
    step = np.column_stack([treatments, data.states, data.rewards])
    for stage in np.unique(stages):
        step[stages == stage] = standardised(step[stages == stage])

    def before(columns: np.ndarray) -> np.ndarray:
        return np.roll(columns, 1, axis=0) * data.follows[:, None]

    lags = [step]
    for _ in range(min(np.ptp(stages), _MOST_LAGS) - 1):
        lags.append(before(lags[-1]))
    after = np.hstack(lags)
    is_treatment = np.tile(np.arange(step.shape[1]) < treatments.shape[1], len(lags))
    now = before(after)
    kept = _lost_columns(data, stages, now, is_treatment)
    return Earlier(now[:, kept], after[:, kept] * ~data.terminals[:, None], is_treatment[kept])


def _lost_columns(data: Trajectories, stages: np.ndarray, columns: np.ndarray, is_treatment: np.ndarray) -> list[int]:
    """Those that neither the state nor a more relevant column tells. Treatments come first."""
    lost, bearing = np.zeros_like(columns), np.zeros(columns.shape[1])
    to_come = data.rewards.astype(float)
    for stage in np.unique(stages)[:0:-1]:
        rows = np.flatnonzero(stages == stage)
        to_come[rows] += np.roll(to_come * data.follows, -1)[rows]
        known = np.column_stack([np.ones(len(rows)), standardised(data.states[rows])])
        lost[rows] = residuals(known, columns[rows])
        outcomes = standardised(residuals(known, to_come[rows, None]))
        # A column may matter only through a treatment.
        moderated = outcomes * np.column_stack([known[:, 0], columns[rows][:, is_treatment]])
        bearing += np.square(lost[rows].T @ moderated).max(1) / len(rows)
    kept: list[int] = []
    for column in np.lexsort((-bearing.round(6), ~is_treatment)).tolist():
        rest = lost[:, column]
        if len(kept) < _MOST_COLUMNS and rest @ rest > _EXPLAINED * len(rest):
            kept.append(column)
            lost = lost - np.outer(rest, rest @ lost) / (rest @ rest)
    return kept
