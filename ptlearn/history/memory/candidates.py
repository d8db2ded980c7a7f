"""Everything that a memory might hold, named in the user's terms."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ptlearn.data.actions import level_names
from ptlearn.data.trajectories import Trajectories
from ptlearn.history.memory.expectation import fit_response
from ptlearn.history.memory.parts import REWARD, Log, Trace
from ptlearn.history.memory.recall import Part

# Each is a delay and a decay.
_OF_COLUMNS = ((0, 0.0), (1, 0.0), (0, 0.6), (0, 0.9))
_OF_ACTIONS = ((0, 0.0), (1, 0.0), (2, 0.0), (3, 0.0), (0, 0.4), (0, 0.6), (0, 0.8), (0, 0.9), (1, 0.6), (2, 0.6))
_OF_REPEATS = ((0, 0.0), (0, 0.6), (0, 0.9))
_MOST_ACTIONS = 16  # that each get a column, or a weight, of their own


class Candidate(NamedTuple):
    """A part, and the regressors by which it is judged, (N, k)."""

    part: Part
    regressors: np.ndarray
    merged_name: str | None = None  # if the part's columns are to be merged into one, with the weights that predict

    def settled(self, slopes: np.ndarray) -> list[Part]:
        """With a delay come the steps in between: they predict nothing yet, but they are on their way."""
        part = self.part
        if not isinstance(part, Trace):
            return [part]
        if self.merged_name is not None and part.weights is not None:
            merged = slopes[:, None]
            part = replace(part, names=[self.merged_name], weights=part.weights @ merged, start=part.start @ merged)
        what = [name.removesuffix(_when(part.delay, part.decay)) for name in part.names]
        between = (
            replace(part, names=[each + _when(delay, 0) for each in what], delay=delay, decay=0.0)
            for delay in range(part.delay)
        )
        return [part, *between]


class Candidates:
    def __init__(self, data: Trajectories, log: Log) -> None:
        self.log = log
        self.column_names = [*data.state_names, data.conventions.reward or "reward"]
        if data.minimise:
            self.column_names[REWARD] = f"minus {self.column_names[REWARD]}"
        self.treatment = " and ".join(data.conventions.action_columns) or data.treatment.dose_name
        self.actions = [f"{self.treatment} {name}" for name in level_names(data.action_labels, data.dose_cuts)]
        self.each = np.eye(len(self.actions))
        self.amounts = None if data.action_amounts is None else np.array(data.action_amounts)[:, None]

    def all(self, columns: Sequence[int], outcomes: Sequence[int]) -> list[Candidate]:
        """`columns` may be recalled, and `outcomes` may show how a subject responds."""
        responses = [each for outcome in outcomes for each in self._responses(outcome)]
        return [*self._recent_actions(), *self._recent_columns(columns), *responses]

    def _recent_columns(self, columns: Sequence[int]) -> Iterator[Candidate]:
        for column in columns:
            mean = (self.log.rewards if column == REWARD else self.log.states[:, column]).mean(keepdims=True)
            for delay, decay in _OF_COLUMNS:
                name = f"{self.column_names[column]} {_when(delay, decay)}"
                yield self._plain(Trace([name], mean, delay, decay, column=column))

    def _recent_actions(self) -> Iterator[Candidate]:
        two = len(self.actions) == 2
        for delay, decay in _OF_ACTIONS:
            when = _when(delay, decay)
            if self.amounts is not None:
                yield self._plain(self._trace([self.treatment], self.amounts, delay, decay))
            elif two:
                yield self._plain(self._trace(self.actions[1:], self.each[:, 1:], delay, decay))
            if 2 < len(self.actions) <= _MOST_ACTIONS:
                trace = self._trace(self.actions[1:], self.each[:, 1:], delay, decay)
                yield self._plain(trace)._replace(merged_name=f"the effect of the {self.treatment} {when}")
        if len(self.actions) <= _MOST_ACTIONS:  # an action may wear off with use, or cost something to switch to
            for delay, decay in _OF_REPEATS:
                yield self._for_the_action_taken(self._trace(self.actions, self.each, delay, decay), self.each)
        elif self.amounts is not None:  # an earlier dose may change what this one does
            more = self.amounts - self.amounts[self.log.actions].mean()
            for delay, decay in _OF_REPEATS:
                yield self._for_the_action_taken(self._trace([self.treatment], self.amounts, delay, decay), more)

    def _trace(self, names: list[str], weights: np.ndarray, delay: int, decay: float) -> Trace:
        start = weights[self.log.actions].mean(0)
        return Trace([f"{name} {_when(delay, decay)}" for name in names], start, delay, decay, weights=weights)

    def _responses(self, column: int) -> Iterator[Candidate]:
        outcome = f"this subject's {self.column_names[column]}"
        ways = [([f"how {outcome} has compared with others'"], np.ones((len(self.actions), 1)))]
        if 1 < len(self.actions) <= _MOST_ACTIONS:
            ways.append(([f"how {outcome} has responded to {name}" for name in self.actions], self.each))
        if self.amounts is not None and len(self.actions) > 2 and np.ptp(given := self.amounts[self.log.actions]):
            more = (self.amounts - given.mean()) / given.std()
            ways.append(([f"how {outcome} has responded to more {self.treatment}"], more))
        response = fit_response(column, len(self.actions), len(self.actions) <= _MOST_ACTIONS, self.log)
        for names, weights in ways:
            yield self._for_the_action_taken(replace(response, names=names, weights=weights), weights)

    def _plain(self, part: Part) -> Candidate:
        return Candidate(part, part.over(self.log)[0])

    def _for_the_action_taken(self, part: Part, weights: np.ndarray) -> Candidate:
        return Candidate(part, (part.over(self.log)[0] * weights[self.log.actions]).sum(1, keepdims=True))


def _when(delay: int, decay: float) -> str:
    if not decay:
        return f"{delay + 1} steps earlier" if delay else "one step earlier"
    steps = f"{_span(decay)} steps"
    if delay:
        return f"averaged over about {steps}, leaving out the last {delay}"
    return f"averaged over about the last {steps}"


def _span(decay: float) -> int:
    """Of a plain mean with the same mean age."""
    return round((1 + decay) / (1 - decay))
