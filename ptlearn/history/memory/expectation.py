"""What is expected of a step for a typical subject, against which one subject's outcomes are measured."""

import numpy as np

from ptlearn.history.memory.parts import FARTHEST, LARGEST_SURPRISE, REWARD, SHRINKAGE, Log, Response, expectation_terms

_CLEAR_BEND = 4.0  # standard errors. A good policy goes beyond the logged states, where a chance bend would mislead.


def fit_response(column: int, n_actions: int, by_action: bool, log: Log) -> Response:
    """One with no names or weights yet.

    Each subject's own level, `by_action` or in all, is allowed for, or the state that shows it would get the credit.
    """
    shift = log.states.mean(0)
    scale = np.where(np.ptp(log.states, axis=0) > 0, log.states.std(0), 1)
    seen = ~log.terminals | (column == REWARD)
    terms = expectation_terms((log.states - shift) / scale, log.actions, n_actions, FARTHEST)[seen]
    values = log.outcome(column)[seen]
    level = values.mean()

    shared = _without_own_part(terms, (log.subjects * n_actions + log.actions * by_action)[seen])
    system = shared.T @ terms + np.eye(terms.shape[1])
    moments = shared.T @ (values - level)
    inverse = np.linalg.inv(system)
    slopes = inverse @ moments
    spread = float((values - terms @ slopes).std())

    kept = np.ones(len(slopes), dtype=bool)
    bends = slice(len(shift), 2 * len(shift))
    kept[bends] = (np.abs(slopes) > _CLEAR_BEND * spread * np.sqrt(inverse.diagonal()))[bends]
    slopes = np.zeros(len(slopes))
    slopes[kept] = np.linalg.solve(system[np.ix_(kept, kept)], moments[kept])
    slopes[-n_actions:] += level
    return Response(
        [], column, np.zeros((n_actions, 0)), shift, scale, slopes, spread, SHRINKAGE, LARGEST_SURPRISE, FARTHEST
    )


def _without_own_part(terms: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Takes out each group's shrunk mean, as a random-effects regression does."""
    _, places, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    sums = np.column_stack([np.bincount(places, column) for column in terms.T])
    return terms - (sums / (sizes[:, None] + SHRINKAGE))[places]
