"""Warnings that belong to the total of a stay and to the long-run average."""

import numpy as np
import torch

from ptlearn.checks.fit import Fit
from ptlearn.data.clocks import longest_stay, stage_columns
from ptlearn.data.horizon import Total
from ptlearn.errors import Notice, counted
from ptlearn.ope.returns import tells_the_time

_ON_SCHEDULE = 0.8  # the share of the endings that fall on the last step, from which stays have a set length
_ROWS = 5000
_EDGE = 0.05  # of the rows, at each end of a column
_CLEAR = 3.0  # standard errors


def held_clock_warnings(fit: Fit) -> list[Notice]:
    held = [fit.log.state_names[j] for j in fit.horizon.held_columns(fit.log)]
    if not held:
        return []
    message = (
        f"Time is counted by {' and '.join(held)}, which has no steady state. The average holds it where it is, so a "
        "trend over time is not carried on."
    )
    return [Notice("clock_held", message)]


def no_clock_warnings(fit: Fit) -> list[Notice]:
    """Where stays have a set length, what is best depends on how many steps are left."""
    data, steps = fit.log, longest_stay(fit.log)
    if (
        not isinstance(fit.horizon, Total)
        or steps == 1
        or stage_columns(data)
        or tells_the_time(data.states, data.subjects)
    ):
        return []
    if np.mean(np.bincount(data.subjects)[data.subjects[data.terminals]] == steps) < _ON_SCHEDULE:
        return []
    message = (
        f"Most stays end after exactly {counted(steps, 'step')}, but no column of the state tells the step, so the "
        "policy cannot know how many are left. Add the time or the stage to the state."
    )
    return [Notice("no_clock", message)]


@torch.no_grad()
def drift_warnings(fit: Fit) -> list[Notice]:
    """For the slow columns that the policy's actions still push outwards at the edge of the log."""
    actor, batch, state_names = fit.actor, fit.batch, fit.log.state_names
    columns = [j for j in batch.drifting_columns() if j < len(state_names)]
    if not columns:
        return []
    rows = batch.thinned(_ROWS)
    agrees = actor(rows.states, rows.available).probabilities.argmax(1) == rows.actions
    moves = rows.next_states - rows.states
    found = []
    for j in columns:
        for sign, side in ((1, "above"), (-1, "below")):
            values = sign * rows.states[:, j]
            edge = values.quantile(1 - _EDGE)
            outwards = sign * moves[agrees & (values > edge), j]
            if len(outwards) > 1 and outwards.mean() > _CLEAR * outwards.std() / len(outwards) ** 0.5:
                found.append(f"{state_names[j]} {side} {sign * float(edge):.3g}")
    if not found:
        return []
    message = (
        f"In the long run the policy would hold {' and '.join(found)}, where the log has few rows or none. "
        "Its average assumes that the trends in the log go on there."
    )
    return [Notice("beyond_the_log", message)]
