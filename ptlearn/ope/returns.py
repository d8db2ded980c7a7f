"""The logged care's value as a mean of its returns, which needs no model as far as the records go."""

import numpy as np

from ptlearn.data.batch import spread_rows
from ptlearn.data.dropout import steps_of
from ptlearn.data.trajectories import Trajectories
from ptlearn.ope.chain import Chain
from ptlearn.ope.valuation import Valuation
from ptlearn.ridge import residuals

_CLOCK = 0.9  # the share of the step number's variance that the state must explain
_CLOCK_ROWS = 5000
_COINCIDENCE = 0.01  # the chance that all who reach the last step would end there anyway
UNKNOWN_END = 0.2  # of the range of values, as a standard error


def reach_of(chain: Chain, follows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's weight in the mean return, and each arrival's in what is left where a record stops or has a hole."""
    first = np.flatnonzero(np.diff(chain.subjects, prepend=-1))
    stretches = np.cumsum(~follows)
    unbroken = stretches == stretches[first][chain.subjects]
    steps = np.arange(chain.size) - first[chain.subjects]
    reach = unbroken * chain.discounts.max() ** steps * chain.entry[chain.subjects]
    last = ~np.append(follows[1:], False)
    return reach, np.append(last * reach * chain.discounts, np.zeros(len(first)))


def with_returns(beyond: Valuation, chain: Chain, reach: np.ndarray, values: np.ndarray) -> Valuation:
    """Adds the logged rewards. Any V at the arrivals splits a return's error by row, as a subject's terms telescope."""
    at_first = values[chain.size :]
    starting = np.diff(chain.subjects, prepend=-1) > 0
    before = np.where(starting, at_first[chain.subjects], np.roll(values[: chain.size], 1))
    influence = reach * (chain.targets(values) - before)
    influence -= reach * influence.sum() / reach.sum()
    start_influence = chain.entry * (at_first - chain.entry @ at_first)
    value = beyond.value + float(reach @ chain.rewards)
    return Valuation(value, beyond.influence + influence, start_influence, beyond.model_errors, beyond.weights + reach)


def beyond_follow_up(chain: Chain) -> float:
    """A standard error for how stays end that outlast the longest record, where the state tells the time.

    Their later states are then unlike any that were logged. Without such a clock, other rows show what follows.
    """
    steps = steps_of(chain.subjects)
    unfinished = float(np.prod(np.bincount(steps, chain.discounts) / np.bincount(steps)))
    if not unfinished or chain.discounts.all():
        return 0.0
    low, high = chain.value_bounds
    return UNKNOWN_END * unfinished * (high - low) if tells_the_time(chain.states, chain.subjects) else 0.0


def missing_clock(data: Trajectories) -> tuple[np.ndarray, np.ndarray]:
    """The step, at the states and at the next states, where all follow-up ends at one that the state does not tell.

    That end would otherwise pass for a constant risk of stopping, which drop-out makes look too small.
    """
    steps = steps_of(data.subjects)
    last = steps == steps.max()
    all_end = steps.any() and data.terminals[last].all()
    is_fixed = all_end and data.terminals[~last].mean() ** last.sum() < _COINCIDENCE
    clock = steps[:, None] if is_fixed and not tells_the_time(data.states, data.subjects) else data.states[:, :0]
    return clock, clock + 1


def tells_the_time(states: np.ndarray, subjects: np.ndarray) -> bool:
    """Whether a row's step number is nearly a linear function of its state."""
    first = np.flatnonzero(np.diff(subjects, prepend=-1))
    rows = spread_rows(len(states), _CLOCK_ROWS)
    ages = (rows - first[subjects[rows]]).astype(float)
    terms = np.column_stack([np.ones(len(rows)), states[rows]])
    unexplained = np.square(residuals(terms, ages)).sum() / max(len(rows) - terms.shape[1], 1)
    return bool(unexplained < (1 - _CLOCK) * ages.var())
