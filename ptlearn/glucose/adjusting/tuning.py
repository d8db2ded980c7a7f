"""A calculator of changes, tuned by replay."""

import numpy as np

from ptlearn.glucose.adjusting.terms import Terms
from ptlearn.glucose.insulin import HIGH, LOW, NEVER_A_DOSE_AT, glycaemic_reward
from ptlearn.glucose.replay import Course, Replay

TUNED_AT = np.array([0.75, 1.0, 1.5])  # of the stated sensitivity, leaning away from lows
_REACHES = (0.3, 0.25, 0.15, 0.1)  # of each Gauss-Newton round, in any one weight
_NUDGE = 0.05  # of a weight: wide enough to pass over the terms' corners
_STEPS = 15
_RIDGE = 200  # in rewards over the whole log, of a squared weight
_TREATED = 40  # mg/dL. A person would treat a deeper low, which a replay does not.
_PRICE_OF_A_HIGH, _HIGH_BLUR = 10, 8  # in rewards a step; in mg/dL
# The reward would trade some lows for fewer highs, so a calculator also pays for having more of them than the log.
_NEARLY_LOW, _LOW_BLUR = LOW + 5, 4  # mg/dL; an interval's mean hides its lowest readings
_FURTHER_LOWS, _SHARE_BLUR = 0.006, 0.002  # of the time, go unpaid
_PRICE_OF_LOWS = 100  # so that each further 1% of the time costs 1 a step


def utility(glucose: np.ndarray, price_of_lows: float = 0.0) -> np.ndarray:
    """The reward, less a price on time out of range."""
    highs = _PRICE_OF_A_HIGH * _step((glucose - HIGH) / _HIGH_BLUR)
    lows = price_of_lows * _is_low(glucose) if price_of_lows else 0
    return glycaemic_reward(glucose.clip(min=_TREATED)) - highs - lows


def _is_low(glucose: np.ndarray) -> np.ndarray:
    return _step((_NEARLY_LOW - glucose) / _LOW_BLUR)


def _step(x: np.ndarray) -> np.ndarray:
    return (1 + np.tanh(x / 2)) / 2


def follow(replay: Replay, terms: Terms, weights: np.ndarray, strengths: np.ndarray) -> Course:
    """One replay for each row of `weights`, and its strength."""

    def doses(_: int, states: np.ndarray) -> np.ndarray:
        flat = states.reshape(-1, states.shape[-1])
        planned, _, low, high = (each.reshape(states.shape[:2]) for each in terms.scale(flat))
        changes = (terms.ramps(flat).reshape(*states.shape[:2], -1) @ weights[..., None])[..., 0]
        return (planned + changes).clip(low, high) * (states[..., replay.columns["glucose"]] > NEVER_A_DOSE_AT)

    return replay.run(doses, strengths)


def tune(replay: Replay, terms: Terms, counted: np.ndarray) -> np.ndarray:
    """Weights (k, terms), one set for each mask of the log's rows in `counted`, (k, N)."""
    logged, weights = replay.logged_glucose(), np.zeros((len(counted), len(terms.names)))
    for reach in _REACHES:
        glucose, slopes = _linearised(replay, terms, weights)
        for k, rows in enumerate(counted):
            weights[k] = _best(terms, glucose[k, rows], slopes[k, rows], logged[rows], weights[k], reach)
    return weights


def _linearised(replay: Replay, terms: Terms, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Under each row of weights, glucose (k, N) and its slope in each weight, feedback included (k, N, terms)."""
    count = weights.shape[1]
    distinct, places = np.unique(weights, axis=0, return_inverse=True)
    nudged = (distinct[:, None] + _NUDGE * np.eye(count + 1, count, -1)).reshape(-1, count)
    glucose = replay.in_log_order(follow(replay, terms, nudged, np.ones(len(nudged))).glucose)
    glucose = glucose.reshape(len(glucose), len(distinct), -1).transpose(1, 0, 2)[places.ravel()]
    return glucose[..., 0], (glucose[..., 1:] - glucose[..., :1]) / _NUDGE


def _best(
    terms: Terms, glucose: np.ndarray, slopes: np.ndarray, logged: np.ndarray, start: np.ndarray, reach: float
) -> np.ndarray:
    """The weights within `reach` of the `start`, taking glucose to be linear in them."""
    from scipy.optimize import Bounds, minimize  # slow to import, and many runs never get here

    logged_share, strengths, ridge = _is_low(logged).mean(), TUNED_AT[:, None], _RIDGE / len(logged)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        tried = logged + strengths * (glucose - logged + slopes @ (weights - start))
        gained, lows = utility(tried), _is_low(tried)
        excess = (lows.mean() - logged_share - _FURTHER_LOWS) / _SHARE_BLUR
        rises = (utility(tried + 0.01) - gained) / 0.01 + _PRICE_OF_LOWS * _step(excess) * lows * (1 - lows) / _LOW_BLUR
        value = ridge * np.square(weights).sum() + _PRICE_OF_LOWS * _SHARE_BLUR * np.logaddexp(0, excess)
        return float(value - gained.mean()), 2 * ridge * weights - (strengths * rises).mean(0) @ slopes / len(logged)

    low, high = np.array(terms.bounds).T
    bounds = Bounds(np.maximum(low, start - reach), np.minimum(high, start + reach))
    return minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B", options={"maxiter": _STEPS}).x
