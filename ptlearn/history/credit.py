"""Crediting a trial's earlier decisions with the effects that bypass the later states.

A fit values a decision by the state that it leads to, so it misses whatever reaches the outcome in another way. Here
each stage's outcome is regressed on the whole history, from the last stage back, as in Q-learning for dynamic
treatment regimes. What the history adds to the state's own value then moves into the reward of the stage before.
A fit on those rewards learns each stage's Q averaged over the history, so its policy needs no further input.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from ptlearn.data.trajectories import Trajectories
from ptlearn.history.earlier_stages import earlier_stages, stages_of, treatment_codes
from ptlearn.history.memory.present import tree_terms
from ptlearn.regression.ard import choose_prior
from ptlearn.regression.cuts import Binned
from ptlearn.regression.scaling import standardised
from ptlearn.ridge import ridge_solve

_FEWEST_ROWS = 10  # of a stage
_MOST_BENT = 8  # columns that get hinges, and slopes for each treatment
_MOST_CROSSED = 4  # and products with one another
_HINGES = (0.1, 0.3, 0.5, 0.7, 0.9)  # as quantiles
_UPDATES = 15
_RIDGE = 1e-6  # a row: only keeps repeated terms solvable

Groups = list[np.ndarray]  # of terms (points, any) that share a prior


class _Stage(NamedTuple):
    """The points at which a stage is reached. The first are its rows; the rest led to no recorded decision."""

    states: np.ndarray
    history: np.ndarray
    is_treatment: np.ndarray  # for each column of the history
    offered: np.ndarray  # (points, actions)
    actions: np.ndarray  # (rows,)
    outcomes: np.ndarray  # (rows,), with the best treatments at later stages


def with_earlier_stages_credited(data: Trajectories, discount: float) -> Trajectories:
    """The same data, unless they are a table of stages whose states lack some of their past."""
    earlier, stages = earlier_stages(data), stages_of(data)
    if not earlier.now.size:
        return data
    rewards, outcomes = data.rewards.astype(float), data.rewards.astype(float)
    everything = np.ones((len(data), len(data.action_labels)), dtype=bool)
    offered, next_offered = (everything if each is None else each for each in (data.available, data.next_available))
    for stage in np.unique(stages)[:0:-1]:
        rows = np.flatnonzero(stages == stage)
        unanswered = np.flatnonzero((stages == stage - 1) & ~np.roll(data.follows, -1) & ~data.terminals)
        if len(rows) < _FEWEST_ROWS:
            continue
        states, history, allowed = (
            np.vstack([now[rows], after[unanswered]])
            for now, after in ((data.states, data.next_states), (earlier.now, earlier.after), (offered, next_offered))
        )
        points = _Stage(
            standardised(states),
            standardised(history),
            earlier.is_treatment,
            allowed,
            data.actions[rows],
            outcomes[rows],
        )
        by_state, by_history, errors = _regress(points, treatment_codes(data))
        best = np.arange(len(states)), np.where(allowed, by_state, -np.inf).argmax(1)
        rewards[rows] -= by_history[np.arange(len(rows)), points.actions]
        # The errors go back too: they hold any effect of the history that the regression has missed.
        credit = by_history[best] + np.pad(errors, (0, len(unanswered)))
        linked = np.append(data.follows[rows], np.ones(len(unanswered), dtype=bool))
        earners = np.append(rows - 1, unanswered)[linked]
        rewards[earners] += discount * credit[linked]
        outcomes[earners] += discount * (by_state[best] + credit)[linked]
    return replace(data, rewards=rewards)


def _regress(stage: _Stage, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Q given the state alone and what the history adds to it, both (points, actions); and each row's error."""
    rows = len(stage.actions)
    codes = codes[:, np.ptp(codes[stage.actions], axis=0) > 0]
    codes = (codes - codes[stage.actions].mean(0)) / codes[stage.actions].std(0)
    states = _most_relevant_first(stage.states, stage.outcomes)
    present = _terms(states)
    past = _history_terms(stage.history, stage.is_treatment, states)
    # A treatment's effect may vary with the state, and with the history.
    moderators = [np.ones((len(states), 1)), *_terms(states[:, :_MOST_BENT])], _moderators(stage)

    def fit() -> tuple[list[np.ndarray], np.ndarray]:
        parts = []
        for main, by_treatment in zip((present, past), moderators, strict=True):
            products = [(each[:rows, :, None] * codes[stage.actions, None]).reshape(rows, -1) for each in by_treatment]
            parts += [[each[:rows] for each in main], products]
        return _fit(parts, stage.outcomes)

    weights, errors = fit()
    # A misfit in the state must not pass for an effect of the history, or it would count twice.
    cells = _cells(states, errors)
    if cells.size:
        present = [*present, cells]
        weights, errors = fit()

    def predict(main: Groups, by_treatment: Groups, own: list[np.ndarray]) -> np.ndarray:
        slopes = np.hstack(by_treatment) @ own[1].reshape(sum(each.shape[1] for each in by_treatment), codes.shape[1])
        return (np.hstack(main) @ own[0])[:, None] + slopes @ codes.T

    by_state, by_history = predict(present, moderators[0], weights[:2]), predict(past, moderators[1], weights[2:])
    known = np.hstack([moderators[0][0], *present])
    told = known @ ridge_solve(known.T @ known, known.T @ by_history, _RIDGE * len(known))
    by_state += told
    by_history -= told
    level = (stage.outcomes - (by_state + by_history)[np.arange(rows), stage.actions]).mean()
    return by_state + level, by_history, errors


def _most_relevant_first(states: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """A constant column stands in where none varies."""
    bearing = np.abs(standardised(outcomes[:, None]).T @ states[: len(outcomes)])[0]
    ranked = [j for j in np.argsort(-bearing.round(6), kind="stable") if states[:, j].any()]
    return states[:, ranked or [0]]


def _terms(columns: np.ndarray) -> Groups:
    """Each column, with products and hinges of the first few."""
    pairs = itertools.combinations(columns.T[:_MOST_CROSSED], 2)
    hinges = [_hinges(column) for column in columns.T[:_MOST_BENT]]
    singles = [column[:, None] for column in (*columns.T, *(one * other for one, other in pairs))]
    return [*singles, *(each for each in hinges if each.size)]


def _hinges(column: np.ndarray) -> np.ndarray:
    knots = np.unique(np.quantile(column, _HINGES, method="nearest"))
    return standardised(np.abs(column[:, None] - knots[(knots > column.min()) & (knots < column.max())]))


def _history_terms(history: np.ndarray, is_treatment: np.ndarray, states: np.ndarray) -> Groups:
    """An earlier treatment may itself be a state, so the states get products with the history too."""
    leading = history.T[~is_treatment][:_MOST_BENT]
    factors = np.hstack([history[:, is_treatment][:, :_MOST_CROSSED], states[:, :_MOST_CROSSED]])
    products = [one * other for one in leading for other in factors.T]
    products += [one * other for one in history.T[is_treatment][:_MOST_CROSSED] for other in states.T[:_MOST_CROSSED]]
    return [*_terms(history), *(each[:, None] for each in products)]


def _moderators(stage: _Stage) -> Groups:
    history = stage.history[:, :_MOST_BENT]
    binary = [column for column in stage.states.T if len(np.unique(column)) == 2][:_MOST_CROSSED]
    factors = [*history.T[stage.is_treatment[:_MOST_BENT]], *binary]
    return [*(column[:, None] for column in history.T), *(history * each[:, None] for each in factors)]


def _cells(states: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The cells of trees that explain the errors, for thresholds and codes."""
    errors = np.pad(errors, (0, len(states) - len(errors)))
    return standardised(1.0 * tree_terms(Binned(states), states, np.zeros(len(states), dtype=int), errors))


def _fit(parts: list[Groups], outcomes: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Each part's weights, by automatic relevance determination, and the errors."""
    groups = [np.ones((len(outcomes), 1)), *itertools.chain(*parts)]
    labels = np.repeat(np.arange(len(groups)), [each.shape[1] for each in groups])
    x, y = np.hstack(groups), outcomes - outcomes.mean()
    weights = np.zeros(x.shape[1])
    if np.ptp(y):
        gram, moment, squares, own = (torch.tensor(each, device="cpu") for each in (x.T @ x, x.T @ y, y @ y, labels))
        prior = choose_prior(gram, moment, squares, len(y), own, _UPDATES)
        kept = prior.kept
        weights[kept.numpy()] = ridge_solve(gram[kept][:, kept], moment[kept], prior.ridge[kept]).numpy()
    ends = np.cumsum([sum(each.shape[1] for each in part) for part in parts])
    return np.split(weights[1:], ends[:-1]), y - x @ weights
