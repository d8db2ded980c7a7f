"""The risk of an event over time, under the weights by which a policy was valued."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ptlearn.data.dropout import steps_of
from ptlearn.data.survival import EVENT
from ptlearn.data.trajectories import Trajectories


def risk_curves(data: Trajectories, weights: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Aalen and Johansen's estimate at the end of each step, for each set of weights. Time counts from the start."""
    survival, steps = data.conventions.survival, steps_of(data.subjects)
    assert survival is not None
    risks = {}
    for name, own in weights.items():
        at_risk = np.bincount(steps, own)
        events, endings = (
            np.divide(np.bincount(steps, own * each), at_risk, out=0 * at_risk, where=at_risk > 0).clip(0, 1)
            for each in (data.also[EVENT], data.terminals)
        )
        free = np.append(1, np.cumprod(1 - np.maximum(endings, events))[:-1])
        risks[name] = [0.0, *np.cumsum(free * events).tolist()]
    return {"times": (survival.grid[: steps.max() + 2] - survival.start).tolist(), "risks": risks}
