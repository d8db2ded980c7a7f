"""How strong an unrecorded cause of both treatment and outcome would have to be, to erase a gain.

To first order a gain's error is the mean over rows of a weight, its Riesz representer, times the row's error. A cause
that explains a share y of the squared errors, and a share d of the squared weights that knowing it would call for,
biases the gain by at most sqrt(y d / (1 - d) mean(errors^2) mean(weights^2)). This is the bound that DoubleML computes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ptlearn.data.batch import spread_rows
from ptlearn.data.trajectories import Trajectories
from ptlearn.ope.interval import Estimate
from ptlearn.regression.scaling import standardised

_RIDGE = 1e-8  # of a column's sum of squares: it only keeps repeated columns solvable
_MOST_ROWS = 10_000
_SLICES = 8  # of a column's range, over which the behaviour policy is averaged to forget the column


class Cause(NamedTuple):
    """A measured column, with the shares that it would explain if it had been left out."""

    column: str
    treatment_share: float
    outcome_share: float

    @property
    def strength(self) -> float:
        return self.outcome_share * self.treatment_share / max(1 - self.treatment_share, _RIDGE)


def share_to_erase(gain: float, weights: np.ndarray, errors: np.ndarray) -> float:
    """The robustness value: the share y = d at which the bias can reach `gain`, whose error is weights @ errors."""
    if gain <= 0:
        return 0.0
    return 2 / (1 + math.sqrt(1 + 4 * float(weights @ weights) * float(errors @ errors) / gain**2))


def strongest_cause(data: Trajectories, weights: np.ndarray, outcomes: np.ndarray) -> Cause | None:
    """The state column whose absence could most harm a gain over the logged care. None if no column varies."""
    names, states = _causes(data)
    if not names:
        return None
    shares = _treatment_shares(data, states, weights), _outcome_shares(states, data.actions, outcomes)
    return max(map(Cause, names, *(each.clip(0, 1).tolist() for each in shares)), key=lambda each: each.strength)


def _causes(data: Trajectories) -> tuple[list[str], np.ndarray]:
    """The columns that vary, standardised. A category's levels explain each other, so the commonest is left out."""
    usable = np.ptp(data.states, axis=0) > 0
    for column, levels in data.categories.items():
        own = [j for j, name in enumerate(data.state_names) if name in {f"{column}={level}" for level in levels}]
        if own:
            usable[own[data.states[:, own].sum(0).argmax()]] = False
    names = [name for name, used in zip(data.state_names, usable, strict=True) if used]
    return names, standardised(data.states[:, usable])


def _outcome_shares(states: np.ndarray, actions: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """Each column's partial R-squared, given the others and the action."""
    terms = standardised(np.column_stack([states, actions[:, None] == np.unique(actions)[1:], outcomes]))
    without_outcome, with_outcome = (_precision(each).diagonal()[: states.shape[1]] for each in (terms[:, :-1], terms))
    return 1 - without_outcome / with_outcome


def _treatment_shares(data: Trajectories, states: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The share of the squared weights that is lost when the behaviour policy forgets each column.

    Only the target policy's part of a weight is over the behaviour's probability. The logged care's part is what is
    left, with a minus sign, on the rows that the target policy would not have taken.
    """
    rows = np.arange(len(data)) if data.available is None else np.flatnonzero(data.available.sum(1) > 1)
    rows = rows[spread_rows(len(rows), _MOST_ROWS)]
    own = weights[rows]
    if not (own > 0).any() or len(np.unique(data.actions[rows])) < 2:
        return np.zeros(states.shape[1])
    of_logged_care = -own[own < 0].mean() if (own < 0).any() else 0.0
    of_target = np.where(own > 0, own + of_logged_care, 0)
    offered = None if data.available is None else data.available[rows]
    changes = of_target * (1 - _chance_ratios(standardised(states[rows]), data.actions[rows], offered))
    return np.square(changes).sum(1) / (own @ own)


def _chance_ratios(states: np.ndarray, actions: np.ndarray, offered: np.ndarray | None) -> np.ndarray:
    """The logged action's probability, over the same without each column, (columns, rows), by logistic regression."""
    from scipy.special import softmax  # these two are slow to import, and many runs never get here
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(max_iter=1000).fit(states, actions)
    slopes, intercepts = model.coef_, model.intercept_
    if len(model.classes_) == 2:
        slopes, intercepts = np.vstack([0 * slopes, slopes]), np.append(0, intercepts)
    logits = states @ slopes.T + intercepts
    if offered is not None:
        logits[~offered[:, model.classes_]] = -np.inf
    taken = np.arange(len(actions)), np.searchsorted(model.classes_, actions)
    precision = _precision(states)
    surprises = states @ precision / precision.diagonal()  # what the other columns do not tell of each
    forgetful = []
    for slope, surprise in zip(slopes.T, surprises.T, strict=True):
        others = [each.mean() for each in np.array_split(np.sort(surprise), min(_SLICES, len(surprise)))]
        forgetful.append(np.mean([softmax(logits + np.outer(each - surprise, slope), 1)[taken] for each in others], 0))
    return softmax(logits, 1)[taken] / np.array(forgetful)


def _precision(standard: np.ndarray) -> np.ndarray:
    return np.linalg.inv(standard.T @ standard / len(standard) + _RIDGE * np.eye(standard.shape[1]))


def what_could_erase(
    gain: Estimate, weights: np.ndarray, errors: np.ndarray, data: Trajectories, outcomes: np.ndarray
) -> tuple[str, dict[str, Any]]:
    """A sentence on what could erase a claimed gain over the logged care, and its figures.

    The gain's first-order error is weights @ errors, and `errors` are the residuals of `outcomes`. Each is (N,).
    """
    share = share_to_erase(gain.value, weights, errors)
    cause = strongest_cause(data, weights, outcomes)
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
        "share_to_lose_claim": share_to_erase(gain.lower, weights, errors),
        "strongest_column": cause._asdict() if cause else None,
    }
    return f"{sentence}.", figures


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 else f"{share:.1%}"
