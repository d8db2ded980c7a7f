"""The colour of each action. A chart can tell only a dozen apart, so the rest share."""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from ptlearn.data.actions import level_names
from ptlearn.errors import counted
from ptlearn.report.survey import Survey

INK, MUTED, RULE, LEARNED, LOGGED = "#1c2733", "#566372", "#d9dfe6", "#1f6494", "#8793a1"
_DISTINCT = [
    *("#2b6ca3", "#f0a13c", "#3a9a7c", "#cc5a49", "#8fc3e6", "#7b5ea7"),
    *("#f2d878", "#1d3c5a", "#e8a3b8", "#a3d1a0", "#8c6240", "#c3b4e0"),
]
_MOST_SHADES = 14
_NONE, _REST = "#d5dde5", "#aab2bb"


class Band(NamedTuple):
    name: str
    colour: str
    actions: list[int]


def bands_of(survey: Survey) -> list[Band]:
    """A band for each action that the policy or the log uses."""
    names, cuts = survey.action_names, survey.policy.dose_cuts
    use = np.maximum(survey.learned_shares, survey.logged_shares)
    used = np.flatnonzero(use > 1e-4).tolist()
    if cuts is not None:
        return _dose_bands(cuts, used, survey.policy.conventions.dose_unit)
    if [name.casefold() for name in names] in (["0", "1"], ["no", "yes"], ["false", "true"]):
        return [Band(names[0], _NONE, [0]), Band(names[1], _DISTINCT[0], [1])]
    kept = used if len(used) <= len(_DISTINCT) else sorted(sorted(used, key=lambda k: -use[k])[: len(_DISTINCT) - 1])
    bands = [Band(names[k], colour, [k]) for k, colour in zip(kept, _DISTINCT, strict=False)]
    rest = [k for k in used if k not in kept]
    return [*bands, Band(counted(len(rest), "other"), _REST, rest)] if rest else bands


def _dose_bands(cuts: list[float], used: list[int], unit: str) -> list[Band]:
    """Darker for more. Where there are too many levels, neighbours join."""
    step = 1 if len(used) <= _MOST_SHADES else -(-len(cuts) // (_MOST_SHADES - 1))
    names = level_names([], cuts[::step], unit)
    groups: dict[int, list[int]] = {}
    for level in used:
        groups.setdefault(-(-level // step), []).append(level)
    shades = colormaps["viridis"](np.linspace(0.95, 0.05 if len(groups) > 4 else 0.3, len(groups)))
    return [
        Band(names[k], _NONE if k == 0 and cuts[0] == 0 else to_hex(shade), levels)
        for (k, levels), shade in zip(groups.items(), shades, strict=True)
    ]
