"""Drop-out: a pooled logistic model of who is lost, and the chance that each row had of being seen."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_PRICE = 3.0  # in deviance, of each further weight: a little over Akaike's, so that chance alone seldom buys one
_NEWTON_STEPS = 12
_MOST_TERMS = 200
_RIDGE = 0.25  # keeps the weights finite where a group loses nobody
_LIKELIEST = 0.95  # so that no row stands for more than twenty


class FollowUp(NamedTuple):
    """Where a reader was told who was lost. Each field has an entry for each transition."""

    retention: np.ndarray  # the chance that follow-up lasted until this row's outcome, given that it reached the row
    whole_step: np.ndarray  # the same until the end of its step, which is less where an event cut the step short
    lost_next: np.ndarray  # whether the subject's next decision was lost, which those chances allow for

    @classmethod
    def complete(cls, rows: int) -> "FollowUp":
        return cls(np.ones(rows), np.ones(rows), np.zeros(rows, dtype=bool))

    def take(self, rows: np.ndarray) -> "FollowUp":
        return FollowUp(*(each[rows] for each in self))


def follow_up_of(
    subjects: np.ndarray, states: np.ndarray, actions: np.ndarray, lost: np.ndarray, spans: np.ndarray
) -> FollowUp:
    """For the decisions that were not lost, among all of them by subject and time.

    `spans` is the share of its step for which each was followed. Where loss depends on nothing, weighting by these
    chances gives Kaplan and Meier's estimate exactly.
    """
    steps = steps_of(subjects)
    before = np.where(steps > 0, np.roll(actions, 1), actions)
    own, usual = dropout_chances(steps, states, [actions, before], lost, lost | (spans > 0))
    relative_hazard = np.divide(np.log1p(-own), np.log1p(-usual), out=np.ones(len(own)), where=usual > 0)
    retention, whole_step = np.ones((2, len(steps)))
    for rows in (np.flatnonzero(steps == step) for step in np.unique(steps[lost])):
        retention[rows], whole_step[rows] = _still_followed(spans[rows], lost[rows])
    lost_next = np.append(lost[1:] & (steps[1:] > 0), False)
    return FollowUp(retention**relative_hazard, whole_step**relative_hazard, lost_next).take(~lost)


def steps_of(subjects: np.ndarray) -> np.ndarray:
    """Each row's place among its subject's, from 0."""
    first = np.flatnonzero(np.append(True, subjects[1:] != subjects[:-1]))
    return np.arange(len(subjects)) - np.repeat(first, np.diff(first, append=len(subjects)))


def dropout_chances(
    steps: np.ndarray, states: np.ndarray, treatments: Sequence[np.ndarray], lost: np.ndarray, at_risk: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's chance of being lost, and the share that its step lost. The first of `treatments` is the latest."""
    shares = (np.bincount(steps, lost) / np.bincount(steps, at_risk).clip(min=1))[steps]
    usual, rows = shares.clip(max=_LIKELIEST), (shares > 0) & (shares < 1)
    own = usual.copy()
    if rows.any():
        offset = np.log(shares[rows] / (1 - shares[rows]))
        designs = _designs(states[rows], [each[rows] for each in treatments])
        fits = [_logistic(_within(steps[rows], terms), offset, lost[rows], at_risk[rows]) for terms in designs]
        own[rows] = min(fits, key=lambda fit: fit[0])[1].clip(max=_LIKELIEST)
    return own, usual


def _designs(states: np.ndarray, treatments: Sequence[np.ndarray]) -> list[np.ndarray]:
    """From no term, through main effects, to bends that differ by treatment."""
    states = states[:, np.ptp(states, axis=0) > 0]
    x = ((states - states.mean(0)) / states.std(0)).clip(-4, 4)
    latest, *earlier = (1.0 * (each[:, None] == np.unique(each)) for each in treatments)
    designs = [x[:, :0], latest, x, np.hstack([x, latest]), np.hstack([x, latest, *earlier])]
    for columns in (x, np.hstack([x, np.abs(x)])):
        if latest.shape[1] * columns.shape[1] <= _MOST_TERMS:
            designs.append(np.hstack([latest, *earlier, (latest[:, :, None] * columns[:, None]).reshape(len(x), -1)]))
    return designs


def _within(steps: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Less each step's mean, which that step's own share already stands for."""
    sums = np.zeros((steps.max() + 1, terms.shape[1]))
    np.add.at(sums, steps, terms)
    return terms - sums[steps] / np.bincount(steps)[steps, None]


def _logistic(terms: np.ndarray, offset: np.ndarray, lost: np.ndarray, at_risk: np.ndarray) -> tuple[float, np.ndarray]:
    """The deviance with a price on each effective weight, and the fitted chances."""
    x = np.column_stack([np.ones(len(lost)), terms])
    weight, ridge = np.zeros(x.shape[1]), _RIDGE * np.eye(x.shape[1])
    for _ in range(_NEWTON_STEPS):
        chances = (1 + np.tanh((offset + x @ weight) / 2)) / 2
        information = x.T @ ((at_risk * chances * (1 - chances))[:, None] * x)
        step = np.linalg.solve(information + ridge, x.T @ (lost - at_risk * chances) - ridge @ weight)
        weight += step / max(np.abs(step).max(), 1)
    deviance = -2 * np.log(np.where(lost, chances, 1 - chances)[at_risk] + 1e-300).sum()
    return deviance + _PRICE * np.trace(np.linalg.solve(information + ridge, information)), chances


def _still_followed(spans: np.ndarray, lost: np.ndarray) -> tuple[np.ndarray, float]:
    """Within one step, the product-limit chance of no loss before each row's end, and before the step's.

    An event at the very time of a loss comes first.
    """
    times, losses = np.unique(spans[lost], return_counts=True)
    later = len(spans) - np.searchsorted(np.sort(spans), times, side="right")
    curve = np.append(1, np.cumprod(later / (later + losses))).clip(min=1e-9)
    return curve[np.searchsorted(times, spans)], curve[-1]
