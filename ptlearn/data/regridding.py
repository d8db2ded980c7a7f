"""Moving a log of continuous doses onto other levels."""

from dataclasses import replace
from typing import Any

import numpy as np

from ptlearn.data.actions import usual_amounts
from ptlearn.data.dose_grid import dose_levels, level_widths
from ptlearn.data.logged import Data


def regridded(data: Data, cuts: list[float], span: np.ndarray | None = None) -> Data:
    """The same log with its doses cut at `cuts`. `span` holds the doses that those were made for, if not its own."""
    assert data.amounts is not None and data.dose_cuts is not None
    labels = list(range(len(cuts) + 1))
    moved = dose_levels(np.array(data.action_amounts), cuts)  # where each old level goes
    actions = np.where(np.isnan(data.amounts), moved[data.actions], dose_levels(data.amounts, cuts))
    overlaps = moved[:, None] == labels
    if (usual := usual_amounts(labels, cuts, actions, data.amounts)) is not None:
        overlaps[dose_levels(np.array(usual), data.dose_cuts), labels] = True

    fields: dict[str, Any] = {}
    has_choice = np.ones(len(data), dtype=bool)
    if data.available is not None and data.next_available is not None:
        has_choice, taken = data.available.sum(1) > 1, actions[:, None] == labels
        fields["available"] = taken | (has_choice[:, None] & (data.available @ overlaps))
        free = data.next_available.sum(1, keepdims=True) > 1
        forced = moved[data.next_available.argmax(1), None] == labels
        fields["next_available"] = np.where(free, data.next_available @ overlaps, forced)
    if data.propensities is not None:
        densities = data.propensities / level_widths(data.amounts, data.dose_cuts)[data.actions]
        chances = densities * level_widths(data.amounts if span is None else span, cuts)[actions]
        fields["propensities"] = np.where(has_choice, chances.clip(max=1), 1.0)
    own = data.conventions
    conventions = replace(
        own,
        action_cuts=dict.fromkeys(own.action_cuts, cuts),
        forced=list(dict.fromkeys(moved[own.forced].tolist())),
        stage_actions=[np.flatnonzero(overlaps[levels].any(0)).tolist() for levels in own.stage_actions],
    )
    return replace(data, actions=actions, action_labels=labels, dose_cuts=cuts, conventions=conventions, **fields)
