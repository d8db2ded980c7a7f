"""Choosing the parts of the past that predict what the state and action do not.

Both the outcomes and the candidates are first cleared of what the present explains. A false finding then needs a
misfit of both, and before a finding stands, further terms are sought for each.
"""

import math
from typing import NamedTuple

import numpy as np

from ptlearn.data.batch import spread_rows
from ptlearn.data.limits import MAX_LINEAR_COLUMNS, check_limit
from ptlearn.data.trajectories import Trajectories
from ptlearn.history.choices import choice_columns, with_choices
from ptlearn.history.memory.candidates import Candidate, Candidates
from ptlearn.history.memory.parts import REWARD, Log
from ptlearn.history.memory.present import closer_terms, residuals, smooth_terms, tree_terms
from ptlearn.history.memory.recall import Memory, Part
from ptlearn.regression.cuts import Binned
from ptlearn.regression.scaling import standardised
from ptlearn.ridge import ridge_solve

_ROWS = 4000  # enough to show the least effect that counts
_FEWEST_ROWS = 30  # with a step before them
_MOST_OUTCOMES = 6  # of the state's columns
_MOST_RECALLED = 12
_RELEVANT = 2.5  # times the bearing on later rewards that chance gives a column; an idle one's past is of no use
_LOOK_AHEAD = 0.8  # the discount of those rewards
_MOST_FINDINGS = 4
_MOST_COLUMNS = 20
_PLAINER = 1.1  # times the worth: what weights fitted for each action must gain over the doses' own amounts
_MOST_CHALLENGES = 3  # each grows two sets of trees, which bounds the time
_OUTLIER = 4.0  # standard deviations, at which residuals are cut so that a few rows cannot decide
_EXPLAINED = 1e-4  # of a candidate's variance: with less left, the state already holds it


class _Bar(NamedTuple):
    """What a part must show."""

    z: float
    of_rest: float  # the share that it explains of what the present does not
    of_change: float  # and of the outcome's change in a step, which keeps a slight misfit from counting


_FIRST = _Bar(z=4.2, of_rest=0.02, of_change=0.01)  # for the hundreds of tests that are made
_WANTED = _FIRST._replace(z=3.5)  # a needless column costs far less than a needless warning
_FURTHER = _Bar(z=3.5, of_rest=0.015, of_change=0.004)  # the state is now known to lack something


class _Finding(NamedTuple):
    worth: float
    candidate: int
    outcome: int  # that it explains best
    slopes: np.ndarray


def choose_memory(data: Trajectories, wanted: bool = False) -> Memory:
    """Empty where the state is complete, or the log too small to tell. A `wanted` memory needs less proof."""
    if wanted:
        check_limit("memory=true", len(data.state_names), MAX_LINEAR_COLUMNS, "state columns")
    if len(data.state_names) > MAX_LINEAR_COLUMNS:
        return Memory()
    data = data.select(spread_rows(data.n_subjects, math.ceil(data.n_subjects * _ROWS / len(data))))
    log = Log(*(column[: 2 * _ROWS] for column in Log.of(data)))
    if log.follows.sum() < _FEWEST_ROWS:
        return Memory()
    search = _Search(data, log)
    parts: list[Part] = []
    for _ in range(_MOST_FINDINGS):
        finding = search.confirmed(_FURTHER if parts else _WANTED if wanted else _FIRST)
        if finding is None:
            break
        new = [part for part in search.accept(finding) if part.names[0] not in Memory(parts).names]
        if len(Memory(parts + new)) <= _MOST_COLUMNS:
            parts += new
    return Memory(parts)


class _Search:
    def __init__(self, data: Trajectories, log: Log) -> None:
        self.log = log
        states = with_choices(data, choice_columns(data)).states[: len(log.states)]
        self.scaled = standardised(states)
        relevance, by_chance = _relevance(self.scaled, log)
        self.ranked = [int(j) for j in np.argsort(-relevance, kind="stable") if np.ptp(states[:, j])]

        moving = [j for j in self.ranked if j < log.states.shape[1] and np.ptp(_changes(log, j)) > 0]
        relevant = [j for j in moving if relevance[j] >= min(by_chance, relevance[moving[0]])]
        reward = [REWARD] if np.ptp(log.rewards) else []
        outcomes = [*reward, *relevant[:_MOST_OUTCOMES]]
        self.candidates: list[Candidate] = Candidates(data, log).all([*reward, *moving[:_MOST_RECALLED]], outcomes)

        self.seen = np.array([~log.terminals | (j == REWARD) for j in outcomes]).reshape(-1, len(states)).T
        values = np.array([log.outcome(j) for j in outcomes]).reshape(-1, len(states)).T
        self.changes = np.array([min(_changes(log, j).var(), log.outcome(j).var()) for j in outcomes])
        self.outcomes = (values - values.mean(0)) / np.sqrt(self.changes + 1e-300)
        regressors = np.hstack([each.regressors for each in self.candidates])
        self.spreads = regressors.std(0) + 1e-300
        self.regressors = standardised(regressors)
        self.ends = np.cumsum([each.regressors.shape[1] for each in self.candidates])
        self.terms = smooth_terms(self.scaled, log.actions, standardised(values), self.ranked)
        self.binned: Binned | None = None
        self.challenged: set[int] = set()
        self._clear()

    def _clear(self, *terms: np.ndarray) -> None:
        """Take out what the terms so far, and these, explain."""
        self.terms = np.hstack([self.terms, *terms])
        both = residuals(self.terms, np.hstack([self.outcomes, self.regressors]))
        errors, self.left = np.split(both, [self.outcomes.shape[1]], axis=1)
        partial = ~self.seen.all(0)
        if partial.any():  # a terminal row has no next state
            rows = ~self.log.terminals
            errors[:, partial] = 0
            errors[np.ix_(rows, partial)] = residuals(self.terms[rows], self.outcomes[np.ix_(rows, partial)])
        limit = _OUTLIER * errors.std(0)
        self.errors = errors.clip(-limit, limit)

    def _columns(self, candidate: int) -> slice:
        return slice(self.ends[candidate] - self.candidates[candidate].regressors.shape[1], self.ends[candidate])

    def confirmed(self, bar: _Bar) -> _Finding | None:
        """The best candidate that still clears the bar once the present has had a closer look."""
        while finding := self._best(bar):
            if self.binned is None:
                self.binned = Binned(self.scaled)
                self._clear(closer_terms(self.scaled, self.log.actions, self.ranked))
                continue
            if finding.outcome in self.challenged or len(self.challenged) == _MOST_CHALLENGES:
                break
            self.challenged.add(finding.outcome)
            suspects = self.errors[:, finding.outcome], self.left[:, self._columns(finding.candidate)] @ finding.slopes
            self._clear(*(tree_terms(self.binned, self.scaled, self.log.actions, each) for each in suspects))
        return finding

    def _best(self, bar: _Bar) -> _Finding | None:
        findings = (self._judge(k, bar) for k in range(len(self.candidates)))
        # A reward may just repeat a state, and rounding must not choose between the two.
        return max(filter(None, findings), key=lambda each: round(each.worth, 6), default=None)

    def _judge(self, candidate: int, bar: _Bar) -> _Finding | None:
        x = self.left[:, self._columns(candidate)]
        rows, width = x.shape
        sums = x.T @ self.errors
        slopes = ridge_solve(x.T @ x, sums, _EXPLAINED * rows)
        rest = np.square(self.errors).mean(0)
        explained = ((slopes * sums).sum(0) - width * rest) / rows
        large = (explained > bar.of_rest * rest) & (explained > bar.of_change)
        clear = [j for j in np.flatnonzero(large).tolist() if self._z(x, j) > bar.z]
        if not clear:
            return None
        best = max(clear, key=explained.__getitem__)
        worth = explained[clear].sum() / (_PLAINER if width > 1 else 1)
        return _Finding(float(worth), candidate, int(best), slopes[:, best])

    def _z(self, x: np.ndarray, outcome: int) -> float:
        """A score test that allows for unequal noise, put on the normal scale by Wilson and Hilferty's cube root."""
        products = x * self.errors[:, outcome, None]
        sums = products.sum(0)
        freedom = max(1 - self.terms.shape[1] / len(x), 0)
        square = freedom * sums @ np.linalg.lstsq(products.T @ products, sums)[0]
        variance = 2 / (9 * len(sums))
        return float((np.cbrt(square / len(sums)) - 1 + variance) / math.sqrt(variance))

    def accept(self, finding: _Finding) -> list[Part]:
        columns = self._columns(finding.candidate)
        slopes = finding.slopes / self.spreads[columns] * math.sqrt(self.changes[finding.outcome])
        parts = self.candidates[finding.candidate].settled(slopes)
        self._clear(standardised(Memory(parts).over(self.log)[0]), self.regressors[:, columns])
        return parts


def _changes(log: Log, column: int) -> np.ndarray:
    if column == REWARD:
        return np.diff(log.rewards)[log.follows[1:]] if np.ptp(np.diff(log.rewards)[log.follows[1:]]) else log.rewards
    return (log.next_states[:, column] - log.states[:, column])[~log.terminals]


def _relevance(scaled: np.ndarray, log: Log) -> tuple[np.ndarray, float]:
    """How much each column moves the rewards to come, alone or through the action; and how much is enough."""
    ahead = log.rewards.copy()
    for row in np.flatnonzero(log.follows)[::-1]:
        ahead[row - 1] += _LOOK_AHEAD * ahead[row]
    action = standardised(log.actions[:, None].astype(float))
    blocks = np.stack([scaled, standardised(scaled.clip(-3, 3) ** 2), scaled * action], 2)
    terms = blocks.reshape(len(scaled), -1)
    slopes = ridge_solve(terms.T @ terms, terms.T @ (ahead - ahead.mean()), 0.02 * len(terms))
    enough = _RELEVANT * (ahead - terms @ slopes).std() * math.sqrt(blocks.shape[2] / len(terms))
    return np.einsum("njk,jk->nj", blocks, slopes.reshape(blocks.shape[1:])).std(0), float(enough)
