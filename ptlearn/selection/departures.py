"""Whether a policy's departures from the logged care did better or worse, where the log happened to make them.

The outcome of a row is d = r + gamma V(s') - V(s), with V the logged care's own value, which needs no extrapolation.
"""

import math
from typing import NamedTuple

import numpy as np

from ptlearn.data.batch import spread_rows
from ptlearn.nuisance.assignment import Assignments

_FEWEST_ROWS = 40  # fewer show no rule
_MOST_ROWS = 30_000  # enough to tell the usual action, and to judge departures from it
_PROOF = 2.0  # standard errors, for departures to count as worse
_FEWEST_FOR_SPREAD = 5  # rows: a lone one has no variance, and would pass for proof
_LARGEST_PROMISE = 0.7  # as a quantile, so that a few bold promises do not stand for all
_LEAST_DEPENDENCE = 0.03  # nats a decision, by which the state must predict the action
_LEAST_EVIDENCE = 15  # and nats in all
_HABIT = 0.25  # nats a decision, by which the shares must be uneven: as when one of two actions has 84% of the log


class Finding(NamedTuple):
    z: float  # how much better the departures did than the usual action, in standard errors
    matches: int  # rows on which the log made the policy's departure
    skill: float  # how much better the care's likelier actions did than its others, in standard errors
    confidence: float  # the median probability of the usual action

    @property
    def did_worse(self) -> bool:
        return self.z < -_PROOF


class Decisions(NamedTuple):
    """The choices that the care made, on which departures are judged."""

    visits: np.ndarray  # the log's rows that had a choice
    assigned: Assignments  # among those

    @classmethod
    def among(
        cls, subjects: np.ndarray, states: np.ndarray, actions: np.ndarray, offered: np.ndarray
    ) -> "Decisions | None":
        visits = np.flatnonzero(offered.sum(1) > 1)
        visits = visits[spread_rows(len(visits), _MOST_ROWS)]
        if len(visits) < _FEWEST_ROWS:
            return None
        return cls(visits, Assignments.of(subjects[visits], states[visits], actions[visits]))

    @property
    def rows(self) -> np.ndarray:
        return self.visits[self.assigned.rows]


def among_offered(mu: np.ndarray, offered: np.ndarray) -> np.ndarray:
    weights = (mu + 1e-300) * offered
    return weights / weights.sum(1, keepdims=True)


def has_a_rule(mu: np.ndarray, actions: np.ndarray) -> bool:
    """Whether the care, given as probabilities (N, actions), follows the state or keeps to a few of the actions."""
    shares = np.bincount(actions, minlength=mu.shape[1]) / len(actions)
    on_offer = (mu > 0) & (shares > 0)  # as at one stage of a trial
    by_chance = shares[actions] / (on_offer @ shares)
    of_the_state = np.log(mu[np.arange(len(actions)), actions] / by_chance)
    of_habit = np.log(by_chance * on_offer.sum(1))
    return any(
        gains.mean() > least and gains.sum() > _LEAST_EVIDENCE
        for gains, least in ((of_the_state, _LEAST_DEPENDENCE), (of_habit, _HABIT))
    )


def judge_departures(
    outcomes: np.ndarray, actions: np.ndarray, choices: np.ndarray, promises: np.ndarray, mu: np.ndarray
) -> Finding:
    """Compares, where a policy would depart, the rows that made its departure with those that took the usual action.

    `choices` are first choices of policies that never saw these rows. `promises` are how far each policy rates its
    choice above the usual action, which is 0 where it does not depart. A row counts as much as was promised of it.
    """
    usual = mu.argmax(1)
    departs = promises > 0
    made, stayed = departs & (actions == choices), departs & (actions == usual)
    z = 0.0
    if made.any() and stayed.any():
        weights = np.minimum(promises, np.quantile(promises[made], _LARGEST_PROMISE))
        (of_made, first), (of_stayed, second) = (
            _mean_and_variance(outcomes[rows], weights[rows], _spread(outcomes, kind))
            for rows, kind in ((made, actions != usual), (stayed, actions == usual))
        )
        z = _in_errors(of_made - of_stayed, first + second)
    return Finding(z, int(made.sum()), _skill(outcomes, actions, mu), float(np.median(mu.max(1))))


def _spread(outcomes: np.ndarray, kind: np.ndarray) -> float:
    """The variance of one kind of row or, where there are too few to tell, of all rows."""
    return float((outcomes[kind] if kind.sum() >= _FEWEST_FOR_SPREAD else outcomes).var())


def _mean_and_variance(values: np.ndarray, weights: np.ndarray, least_spread: float) -> tuple[float, float]:
    """A few rows can look steadier than they are, so none is taken to be steadier than its kind."""
    shares = weights / weights.sum()
    mean = shares @ values
    return mean, max(shares**2 @ (values - mean) ** 2, least_spread * shares @ shares)


def _skill(outcomes: np.ndarray, actions: np.ndarray, mu: np.ndarray) -> float:
    likelier = mu[np.arange(len(actions)), actions] - np.square(mu).sum(1)
    products = (likelier - likelier.mean()) * (outcomes - outcomes.mean())
    return _in_errors(products.sum(), np.square(products).sum())


def _in_errors(difference: float, variance: float) -> float:
    return float(difference / math.sqrt(variance)) if variance > 0 else 0.0
