"""Two questions about the past that only matter to a value.

A treatment's slow side effect can explain too little of a single step to earn a place in a memory, and still undo
much of the gain of a policy that gives it at every step. And whatever is added to the state, it may not be enough.
"""

from collections.abc import Sequence

import numpy as np

from ptlearn.data.batch import spread_rows
from ptlearn.history.memory.parts import REWARD, Log, Trace
from ptlearn.history.memory.present import residuals, smooth_terms
from ptlearn.ope.chain import Chain, Plan

_DECAYS = (0.6, 0.85)
# In standard errors. The bars are low, since a needless column only widens an interval, and a missed harm fakes a gain.
_SUSPECTED_HARM = 2.25
_SUSPECTED_HELP = 3.0
_TESTED_ROWS = 20_000
_FEWEST_ROWS = 100
_LOOK_AHEAD = 0.6  # the discount of later rewards, through which an effect on the next state shows
_AHEAD_STEPS = 5
_EXPLAINED = 0.01  # of a trace's variance: with less left, the state already holds it
_ERROR_DECAYS = (0.0, 0.7, 0.95)
_PROOF = 4.0  # standard errors
_OUTLIER = 3.0  # standard deviations, at which errors are cut so that a few rows cannot decide


def build_up(chain: Chain, plans: Sequence[Plan], log: Log) -> tuple[np.ndarray, np.ndarray]:
    """Columns for the states and the next states: how much of the plans' treatment came lately, if that matters."""
    nothing = chain.states[:, :0]
    if not plans or log.follows.sum() < _FEWEST_ROWS:
        return nothing, nothing
    rows = spread_rows(chain.size, _TESTED_ROWS)
    outcomes = np.column_stack([chain.rewards, _rewards_ahead(log)])[rows]
    ranked = np.argsort(-np.abs((outcomes[:, 1] - outcomes[:, 1].mean()) @ chain.states[rows]), kind="stable")
    present = smooth_terms(chain.states[rows], chain.actions[rows], outcomes[:, :0], ranked.tolist())

    # A trace starts at 0, so each comes with one of a constant, which says how much is on record.
    pairs = [
        np.stack([_trace(log, signal, decay), _trace(log, np.ones(chain.size), decay)], 2)
        for signal in _doses(chain, plans)
        for decay in _DECAYS
    ]
    traces, records = np.stack([pair[0, rows] for pair in pairs], 2).transpose(1, 0, 2)
    left = residuals(np.hstack([present, records]), np.hstack([outcomes - outcomes.mean(0), traces]))
    errors, new = np.split(left, [outcomes.shape[1]], axis=1)
    novel = new.var(0) > _EXPLAINED * traces.var(0)
    z = np.array([[_z(trace * error, chain.subjects[rows]) for error in errors.T] for trace in new.T])
    suspicion = novel * np.maximum(-z / _SUSPECTED_HARM, z / _SUSPECTED_HELP).max(1)
    now, after = pairs[suspicion.argmax()]
    return (now, after) if suspicion.max() > 1 else (nothing, nothing)


def on_record(log: Log) -> tuple[np.ndarray, np.ndarray]:
    """How much of the recent past is known. Without it, a first visit passes for one whose past was average."""
    now, after = _trace(log, np.ones(len(log.rewards)), _DECAYS[0])
    return now[:, None], after[:, None]


def foreseen_share(errors: np.ndarray, log: Log) -> float:
    """The share of a model's errors that a subject's earlier errors clearly predict. A whole state leaves none."""
    limit = _OUTLIER * errors.std()
    errors = (errors - errors.mean()).clip(-limit, limit)
    shares = [0.0]
    for decay in _ERROR_DECAYS:
        earlier = _trace(log, errors, decay)[0]
        if _z(errors * earlier, log.subjects) > _PROOF:
            shares.append((errors @ earlier) ** 2 / (errors @ errors) / (earlier @ earlier))
    return max(shares)


def _doses(chain: Chain, plans: Sequence[Plan]) -> list[np.ndarray]:
    """For each row, how much the plans favour its action: over the whole log, and in its own state."""
    logged = np.bincount(chain.actions, minlength=chain.n_actions) / chain.size
    excess = np.array([plan.shares.mean(0) for plan in plans]) - logged
    favoured = excess[np.abs(excess).sum(1).argmax()]
    return [each - each.mean() for each in (favoured[chain.actions], np.mean([plan.taken for plan in plans], 0))]


def _trace(log: Log, signal: np.ndarray, decay: float) -> np.ndarray:
    """A decaying mean of the signal so far, at the states and at the next states: (2, N)."""
    return np.array(Trace([""], np.zeros(1), 0, decay, REWARD).over(log._replace(rewards=signal)))[..., 0]


def _rewards_ahead(log: Log) -> np.ndarray:
    centred = log.rewards - log.rewards.mean()
    ahead = centred
    for _ in range(_AHEAD_STEPS):
        ahead = centred + _LOOK_AHEAD * np.append(log.follows[1:] * ahead[1:], 0)
    return ahead


def _z(products: np.ndarray, subjects: np.ndarray) -> float:
    """Their sum, in standard errors that allow for dependence within a subject."""
    by_subject = np.bincount(subjects, products - products.mean())
    variance = max(by_subject @ by_subject, products @ products)
    return float(products.sum() / np.sqrt(variance)) if variance else 0.0
