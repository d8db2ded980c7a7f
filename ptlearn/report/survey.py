"""What a policy does in a sample of the logged states."""

from typing import NamedTuple

import numpy as np

from ptlearn.data.actions import level_names
from ptlearn.data.trajectories import Trajectories
from ptlearn.history.memory.parts import Log
from ptlearn.policy import Policy
from ptlearn.policy.adviser import score, space_of
from ptlearn.policy.past import Recalled
from ptlearn.policy.rules.simplifying import like_its_own
from ptlearn.policy.scored import Scored
from ptlearn.report.variables import Variable, variables_of
from ptlearn.report.wording import number

_MOST_STATES = 5000
_MOST_PAIRS = 100_000  # of a state and an action, which bounds the time spent asking the policy


class Example(NamedTuple):
    state: list[tuple[str, str]]
    choices: list[int]  # the first choice, then its backups, or -1 where none is left
    probability: float  # of the first choice
    outside: bool
    gave_way: bool
    losses: list[float]  # of the backups, or NaN
    near_best: list[bool]
    doses: list[float]  # the best amount and the ends of its range, for a continuous dose
    amounts: list[float]  # of each level of a dose, in this state


class Survey:
    """`influence` holds each variable and how much the policy changes with it, the largest first."""

    def __init__(self, policy: Policy, data: Trajectories) -> None:
        data = like_its_own(policy, data, "A report")
        self.policy = policy
        self.action_names = level_names(data.action_labels, data.dose_cuts, data.conventions.dose_unit)
        chosen = _rows_with_a_choice(data)
        self.forced = len(data) - len(chosen)
        size = min(len(chosen), _MOST_STATES, _MOST_PAIRS // len(self.action_names))
        rows = np.random.default_rng(0).choice(chosen, size, replace=False)
        self.available = None if data.available is None else data.available[rows]
        recalled, _ = policy.memory.over(Log.of(data))
        self.states = np.hstack([data.states[rows], recalled[rows]])  # a memory's columns are shown like the user's
        self.actions = data.actions[rows]
        scored = self._score(self.states, self.available)
        self.learned: np.ndarray = scored.probabilities().cpu().numpy()
        self.continuous = space_of(policy).is_continuous
        self.doses = self._doses(scored)
        self.logged_doses = None if data.amounts is None else data.amounts[rows]
        decided = chosen if data.conventions.survival else slice(None)  # between visits, treatment only carries on
        self.counts = np.bincount(data.actions[decided], minlength=len(self.action_names))
        self.logged_shares = np.bincount(data.actions[chosen], minlength=len(self.action_names)) / len(chosen)
        self.learned_shares = self.learned.mean(0)
        variables = variables_of(data, self.states, policy.memory.names)
        varying = [each for each in variables if np.ptp(each.values(self.states)) > 0] or variables[:1]
        trials = max(16, min(400, 2 * _MOST_PAIRS // (5 * len(self.action_names) * len(varying))))
        self.influence = sorted(((each, self._change(each, trials)) for each in varying), key=lambda pair: -pair[1])
        self.variables = [each for each, _ in self.influence]
        self.n_variables, self.n_constant = len(variables) - len(policy.memory), len(variables) - len(varying)

    def advice_name(self, action: int, amount: float | None = None) -> str:
        """A dose level is advised as an amount: by default its usual one."""
        policy, name = self.policy, self.action_names[action]
        if policy.dose_cuts is None or policy.action_amounts is None:
            return policy.conventions.described([name])[0]
        amount = policy.action_amounts[action] if amount is None else amount
        if not amount:
            return "none"
        written = f"{number(amount)}{policy.conventions.dose_unit}"
        return written if self.continuous else f"{written} ({name})"

    def _doses(self, scored: Scored) -> np.ndarray:
        """The best amount and the ends of its range, (m, 3), or (m, 0) unless the dose is continuous."""
        if not self.continuous:
            return np.zeros((len(scored.appraisal.scores), 0))
        amounts = space_of(self.policy).amounts(scored)
        return np.column_stack([amounts.best(), amounts.ends()])

    def _change(self, variable: Variable, trials: int) -> float:
        """The share of probability, or the amount, that moves when the variable takes its value from another state."""
        swapped = self.states[:trials].copy()
        swapped[:, variable.columns] = np.roll(self.states[:, variable.columns], 1, axis=0)[:trials]
        scored = self._score(swapped, self._mask(slice(trials)))
        if self.continuous:
            return float(np.abs(self._doses(scored) - self.doses[:trials])[:, 0].mean())
        moved = scored.probabilities().cpu().numpy() - self.learned[:trials]
        return float(np.abs(moved).sum(1).mean() / 2)

    def _own_and_past(self, states: np.ndarray) -> tuple[np.ndarray, Recalled]:
        own, recalled = np.hsplit(states, [len(self.policy.state_names)])
        return own, Recalled(recalled)

    def _score(self, states: np.ndarray, available: np.ndarray | None) -> Scored:
        own, past = self._own_and_past(states)
        return score(self.policy, own, available, past)

    def _mask(self, rows: slice | list[int]) -> np.ndarray | None:
        return None if self.available is None else self.available[rows]

    def examples(self, shown: int) -> list[Example]:
        """Typical states, described by their `shown` leading variables, with a first choice and two backups."""
        rows = self._typical_rows()
        states = self.states[rows]
        scored = self._score(states, self._mask(rows))
        ranks = scored.ranking(backups=2)
        gave_way, losses, near_best = scored.gave_way(), scored.losses(ranks), scored.near_best(ranks)
        amounts = scored.amounts(self.policy.action_amounts or [0.0] * len(self.action_names))
        own, past = self._own_and_past(states)
        outside = self.policy.outside(own, past=past)
        return [
            Example(
                [(each.name, each.describe(each.values(states)[k])) for each in self.variables[:shown]],
                ranks[k].tolist(),
                float(self.learned[row].max()),
                bool(outside[k]),
                bool(gave_way[k]),
                losses[k].tolist(),
                near_best[k].tolist(),
                self.doses[row].tolist(),
                amounts[k].tolist(),
            )
            for k, row in enumerate(rows)
        ]

    def _typical_rows(self) -> list[int]:
        """The most central state of each bar of the leading variable, for up to six bars from low to high."""
        spread = self.states.std(0)
        scaled = self.states / np.where(spread > 0, spread, 1)
        members = self.variables[0].bars(self.states).members
        rows = []
        for bar in np.unique(np.linspace(0, members.max(), 6).round()):
            group = np.flatnonzero(members == bar)
            rows.append(int(group[np.abs(scaled[group] - np.median(scaled[group], axis=0)).sum(1).argmin()]))
        return rows


def _rows_with_a_choice(data: Trajectories) -> np.ndarray:
    """All rows, if none has one."""
    free = np.ones(len(data), dtype=bool) if data.available is None else data.available.sum(1) > 1
    return np.flatnonzero(free | ~free.any())
