"""State columns that only tell the time: a total needs them, and an average must hold them still."""

import numpy as np

from ptlearn.data.trajectories import Trajectories

_MOST_STAGES = 8
_TICK = 0.01  # by which rounding may part a clock's steps
_IN_STEP = 0.9  # of the rows
_FEWEST_TICKS = 2  # a flag that is raised once is no clock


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
    """Those that count time, and so have no steady state: at every step, or as a day does with several decisions."""
    moves = data.next_states - data.states
    pace = moves.mean(0)
    never_back = (pace != 0) & (moves * pace >= 0).all(0)  # unlike the hour of the day
    if not never_back.any():
        return []
    start = np.maximum.accumulate(np.arange(len(data)) * ~data.follows)
    lag = data.states - data.states[start] - (np.arange(len(data)) - start)[:, None] * pace
    tick = np.abs(moves).sum(0) / np.count_nonzero(moves, axis=0).clip(min=1)
    keeps_pace = ((np.abs(lag) <= tick).mean(0) >= _IN_STEP) & (np.ptp(data.states, axis=0) > _FEWEST_TICKS * tick)
    return np.flatnonzero(never_back & (keeps_pace | ((moves != 0).mean(0) >= _IN_STEP))).tolist()


def steps_by_clock(data: Trajectories) -> np.ndarray | None:
    """Each row's step since the study's start, holes included, if a column counts from where most stays begin."""
    moves, later = (data.next_states - data.states)[~data.terminals], np.diff(data.subjects) == 0
    if not (len(moves) and data.terminals.any()):
        return None
    ticks = np.median(moves, 0)
    for column in np.flatnonzero((ticks != 0) & np.isclose(moves, ticks, rtol=_TICK, atol=0).all(0)):
        counted = data.states[:, column] / ticks[column]
        counted = counted - counted.min()
        steps = counted.round().astype(int)
        is_in_order = np.abs(counted - steps).max() < _TICK and (np.diff(steps) > 0)[later].all()
        if is_in_order and np.sum(steps == 0) > data.n_subjects / 2:
            return steps
    return None
