"""How strong an unrecorded cause of both treatment and outcome would have to be, to erase a gain.

A cause that explains a share y of what is left of the outcome, and a share d of what is left of the treatment, biases
an estimate by at most sqrt(y d / (1 - d)) times its standard error times the root of the number of rows. See Cinelli
and Hazlett (2020) for least squares, and Chernozhukov et al. (2022) for estimates that weight rows, as ours do.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ptlearn.data.trajectories import Trajectories
from ptlearn.ope.interval import Estimate

_RIDGE = 1e-8  # of a column's sum of squares: it only keeps repeated columns solvable


class Cause(NamedTuple):
    """A measured column, with the shares that it would explain if it had been left out."""

    column: str
    treatment_share: float
    outcome_share: float

    @property
    def strength(self) -> float:
        return self.outcome_share * self.treatment_share / max(1 - self.treatment_share, _RIDGE)


def share_to_erase(gain: float, influence: np.ndarray) -> float:
    """The robustness value: the share y = d at which the bias can reach `gain`, given its `influence` function."""
    scale = len(influence) * float(influence @ influence)
    if not scale:
        return 1.0
    return 2 / (1 + math.sqrt(1 + 4 * scale / gain**2))


def strongest_cause(data: Trajectories, outcomes: np.ndarray) -> Cause | None:
    """The state column whose absence could do the most harm, by partial R-squared. None if no column varies."""
    names, states = _causes(data)
    if not names:
        return None
    taken = (data.actions[:, None] == np.unique(data.actions)[1:]).astype(float)
    terms = np.column_stack([states, taken, outcomes])
    terms -= terms.mean(0)
    terms /= np.where(terms.any(0), np.sqrt(np.square(terms).sum(0)), 1)
    products = terms.T @ terms + _RIDGE * np.eye(terms.shape[1])
    # What is left of each column, given the others; then also given the action; then also given the outcome.
    alone, with_action, with_outcome = (
        1 / np.linalg.inv(products[:end, :end]).diagonal()[: len(names)] for end in (len(names), -1, None)
    )
    shares = np.column_stack([1 - with_action / alone, 1 - with_outcome / with_action]).clip(0, 1).tolist()
    return max((Cause(name, *each) for name, each in zip(names, shares, strict=True)), key=lambda each: each.strength)


def _causes(data: Trajectories) -> tuple[list[str], np.ndarray]:
    """The columns that vary. A category's levels explain each other, so the commonest is left out."""
    usable = np.ptp(data.states, axis=0) > 0
    for column, levels in data.categories.items():
        own = [j for j, name in enumerate(data.state_names) if name in {f"{column}={level}" for level in levels}]
        if own:
            usable[own[data.states[:, own].sum(0).argmax()]] = False
    return [name for name, used in zip(data.state_names, usable, strict=True) if used], data.states[:, usable]


def what_could_erase(
    gain: Estimate, influence: np.ndarray, data: Trajectories, outcomes: np.ndarray
) -> tuple[str, dict[str, Any]]:
    """A sentence on what could erase a claimed gain, and its figures."""
    share = share_to_erase(gain.value, influence)
    cause = strongest_cause(data, outcomes)
    sentence = (
        "Unless treatment was randomised, a hidden cause could erase this gain, if it explained "
        f"{_percent(share)} of the remaining variation in both the treatment and the outcome"
    )
    if cause:
        sentence += (
            f"; the strongest measured column, {cause.column}, explains {_percent(cause.treatment_share)} of the one "
            f"and {_percent(cause.outcome_share)} of the other"
        )
    figures = {
        "share_to_erase": share,
        "share_to_lose_claim": share_to_erase(gain.lower, influence),
        "strongest_column": cause._asdict() if cause else None,
    }
    return f"{sentence}.", figures


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 else f"{share:.1%}"
