"""Whether the treatment changes how soon the next visit comes, which counting by visits would take for an effect."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.readers.study.rows import Rows

_BY_CHANCE = 0.003  # of a false alarm, in each of three families of tests
_NEGLIGIBLE = 0.02  # of the mean gap
_LONGEST = 0.99  # a quantile; a few returns after years would drown the rest
_STEPS_AHEAD = 5  # over which a treatment may move the gaps through the state
_ROWS_PER_TERM = 20
_MOST_KNOTS = 9
_MOST_TERMS = 200
_MOST_ROWS = 50_000  # ample for any effect that is not negligible


def warn_of_driven_visits(rows: Rows, usable: np.ndarray, account: Account) -> None:
    """A step that ends in an event is no gap between visits."""
    steps = np.flatnonzero(usable & ~rows.terminals)[:_MOST_ROWS]
    lengths = rows.times[steps + 1] - rows.times[steps]
    timed = np.isfinite(lengths) & (lengths > 0)
    steps, lengths = steps[timed], lengths[timed]
    if len(steps) < _ROWS_PER_TERM or np.ptp(np.log(lengths)) < _NEGLIGIBLE or not np.ptp(rows.actions[steps]):
        return
    change = _clear_change(rows, usable, steps, lengths)
    if change:
        account.warn(
            "treatment_changes_visits",
            f"The treatment changes the time {change}. Each visit counts as one step, so a treatment can seem to help "
            "only by changing how often outcomes are counted. For a time to an event, use `read_survival`. "
            "Otherwise put the rows on a regular schedule.",
        )


def _clear_change(rows: Rows, usable: np.ndarray, steps: np.ndarray, lengths: np.ndarray) -> str | None:
    """Score tests of the mean gap, which scales the risk per visit, given the state and the place in the schedule."""
    subjects, actions, visits = rows.subjects[steps], rows.actions[steps], _visits(rows, steps)
    x = rows.states[steps][:, np.ptp(rows.states[steps], axis=0) > 0]
    x = ((x - x.mean(0)) / x.std(0)).clip(-4, 4)
    adjusted_for = _within(visits, _bends(x))
    gaps = lengths.clip(max=np.quantile(lengths, _LONGEST))
    gaps /= gaps.mean()

    # Long steps are the likeliest to end in an event, so a treatment that prevents events keeps more of them.
    ended = np.bincount(rows.actions[usable], rows.terminals[usable]) / np.bincount(rows.actions[usable]).clip(min=1)
    unselected = gaps + ended[actions] * np.cov(gaps, lengths)[0, 1] / lengths.mean()
    now = _within(visits, np.column_stack([gaps, unselected]))
    ahead = np.stack([pd.DataFrame(now).groupby(subjects).shift(-k) for k in range(1, _STEPS_AHEAD + 1)])
    has_later = np.isfinite(ahead[0, :, 0])

    treatments = _treatments(actions)
    tests = [("to the next visit", np.ones(len(steps), dtype=bool), treatments, [now])]
    if x.size and treatments.shape[1] * x.shape[1] <= _MOST_TERMS:
        by_state = ((treatments - treatments.mean(0))[:, :, None] * x[:, None]).reshape(len(x), -1)
        tests.append(("to the next visit, in some states", tests[0][1], by_state, [now]))
    if has_later.sum() >= _ROWS_PER_TERM:
        later = [ahead[0, has_later], np.nanmean(ahead[:, has_later], axis=0)]
        tests.append(("between later visits", has_later, treatments[has_later], later))
    for what, used, terms, outcomes in tests:
        left = _residuals(adjusted_for[used], _within(visits[used], np.hstack([*outcomes, terms])))
        pairs = np.split(left[:, : 2 * len(outcomes)], len(outcomes), axis=1)
        chance = _BY_CHANCE / len(outcomes)
        if any(_predicts(left[:, 2 * len(outcomes) :], pair, subjects[used], chance) for pair in pairs):
            return what
    return None


def _visits(rows: Rows, steps: np.ndarray) -> np.ndarray:
    """Each step's place in the schedule: its time if subjects share their times, and otherwise its number."""
    times = pd.Series(rows.times[steps]).groupby(rows.subjects[steps])
    elapsed = rows.times[steps] - times.transform("first").to_numpy()
    places, distinct = pd.factorize(elapsed)
    return places if len(distinct) * _ROWS_PER_TERM <= len(steps) else times.cumcount().to_numpy()


def _bends(x: np.ndarray) -> np.ndarray:
    """A broken line for each column, with as many knots as the rows can bear."""
    room = min(len(x) // _ROWS_PER_TERM, _MOST_TERMS) // max(x.shape[1], 1)
    knots = np.quantile(x, np.linspace(0, 1, np.clip(room - 1, 0, _MOST_KNOTS) + 2)[1:-1], axis=0)
    return np.hstack([x, *(np.maximum(x, knot) for knot in knots)])


def _treatments(actions: np.ndarray) -> np.ndarray:
    """Each action against the others and, as they may be doses, their trend."""
    given = np.unique(actions)
    trend = (actions - given[0]) / np.ptp(given)
    return trend[:, None] if len(given) == 2 else np.column_stack([trend, actions[:, None] == given])


def _within(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values - pd.DataFrame(values).groupby(groups).transform("mean").to_numpy() if values.size else values


def _residuals(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    left = values - x @ np.linalg.solve(x.T @ x + 1e-6 * np.eye(x.shape[1]), x.T @ values)
    return left * (left.std(0) > 1e-4)  # what the state settles leaves only rounding


def _predicts(terms: np.ndarray, gaps: np.ndarray, subjects: np.ndarray, chance: float) -> bool:
    """Whether some term moves both columns of `gaps` the same way, with errors clustered by subject."""
    bar = NormalDist().inv_cdf(1 - chance / 2 / terms.shape[1])
    starts = np.flatnonzero(np.diff(subjects, prepend=-1))
    scores = np.stack([np.add.reduceat(terms * gap[:, None], starts) for gap in gaps.T])
    totals = scores.sum(1)
    clear = np.abs(totals) > np.maximum(bar * np.sqrt((scores**2).sum(1)), _NEGLIGIBLE * (terms**2).sum(0))
    return bool((clear.all(0) & (totals.prod(0) > 0)).any())
