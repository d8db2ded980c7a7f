"""State columns that only tell the time: a total needs them, and an average must hold them still."""

import numpy as np

from ptlearn.data.trajectories import Trajectories

_MOST_STAGES = 8
_TICK = 0.01  # by which rounding may part a clock's steps
_IN_STEP = 0.9  # of the rows


def longest_stay(data: Trajectories) -> int:
    return int(np.bincount(data.subjects).max())


def stage_columns(data: Trajectories) -> list[int]:
    """In a trial of a few stages, the columns that depend on the stage and on nothing else."""
    if longest_stay(data) > _MOST_STAGES:
        return []
    first = np.flatnonzero(np.diff(data.subjects, prepend=-1))
    stages = np.arange(len(data)) - first[data.subjects]
    # A record that starts late or has a hole is out of step, so most rows suffice.
    typical = np.stack([np.quantile(data.states[stages == k], 0.5, 0, method="lower") for k in range(stages.max() + 1)])
    in_step = (data.states == typical[stages]).mean(0) >= _IN_STEP
    return np.flatnonzero(in_step & (np.ptp(typical, axis=0) > 0)).tolist()


def counting_columns(data: Trajectories) -> list[int]:
    """Those that count time, and so have no steady state."""
    moves = data.next_states - data.states
    tick = np.median(moves, 0)
    regular = np.isclose(moves, tick, rtol=_TICK, atol=0).mean(0) >= _IN_STEP
    never_back = (moves * tick >= 0).all(0)  # unlike the hour of the day
    return np.flatnonzero((tick != 0) & regular & never_back).tolist()
