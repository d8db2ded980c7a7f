"""The values of policies and of the logged care, from a log alone."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ptlearn.data.added import with_columns
from ptlearn.data.horizon import Gamma, horizon_of
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import Notice
from ptlearn.history.choices import choice_columns, with_choices
from ptlearn.history.earlier_stages import earlier_stages
from ptlearn.history.memory.parts import Log
from ptlearn.history.memory.recall import Memory
from ptlearn.history.memory.search import choose_memory
from ptlearn.ope.blend import Share, Solved, blend, solve
from ptlearn.ope.chain import Chain, Plan
from ptlearn.ope.forest import emphasis
from ptlearn.ope.past import build_up, foreseen_share, on_record
from ptlearn.ope.returns import beyond_follow_up, missing_clock, reach_of, with_returns
from ptlearn.ope.valuation import Valuation
from ptlearn.policy.target import Answers

FEWEST_ROWS = 5  # fewer can be fitted exactly, which hides their noise
_MOST_FORESEEN = 0.15  # the share of the errors that earlier ones may predict, before nothing is claimed
# A state that lacks the past may lack more than the past makes up for, so a hidden cause of this share is allowed for.
_HIDDEN_SHARE = 0.05
_HIDDEN_SHARE_IN_A_TRIAL = 0.02  # known probabilities rule out that the care saw it
_CLEAR_SHIFT = 2.0  # standard errors
_BUILD_UP = "how much of the policy's treatment was given lately"
_ROUNDED = 0.01  # the ratio by which a file's rounding may part equal probabilities


class LoggedValue(NamedTuple):
    valuation: Valuation
    outcomes: np.ndarray  # r + gamma V(s') on each row
    surprises: np.ndarray  # r + gamma V(s') - V(s)


class Evaluator:
    """Values some policies, given by their answers on a log, and the care that was logged.

    Its state is the user's, what was on offer, what the policies remember, and a trial's earlier stages or whatever
    else of the past the data show to matter. The first `watched` policies are tested for a treatment that builds up.
    """

    def __init__(self, data: Trajectories, gamma: Gamma, policies: Sequence[Answers] = (), watched: int = 0) -> None:
        self.data = data
        self.log = Log.of(data)
        self.foreseen = 0.0  # how much of the errors the past still predicts, once some values are known
        self.unknown_end = beyond_follow_up(Chain.of(data, gamma))
        earlier = earlier_stages(data)  # a trial's whole past, which leaves nothing to search for
        self.memory = Memory() if earlier.now.size else choose_memory(_without_clocks(data, gamma))
        pasts = [(earlier.now, earlier.after), self.memory.over(self.log), missing_clock(data)]
        pasts += [on_record(self.log)] if len(self.memory) else []
        pasts += [(each.recalled, each.next_recalled) for each in policies]
        self.chain = _chain_with(data, pasts, gamma)
        built_up = build_up(self.chain, [Plan.of(data, each.now, each.after) for each in policies[:watched]], self.log)
        self.recalled = self.memory.names + [_BUILD_UP] * bool(built_up[0].size)
        if built_up[0].size:
            self.chain = _chain_with(data, [*pasts, built_up], gamma)

    def values(
        self, policies: Sequence[Sequence[Answers]], fold: np.ndarray | None = None
    ) -> list[tuple[Valuation, np.ndarray]]:
        """The value of each, and its model's error on each row. Each is new to these data, or is one for each fold.

        The models learn from all subjects. A fold's estimate is then corrected by the errors on that fold alone,
        which takes out the luck that its policy was fitted to.
        """
        solved = self._solve([Plan.of(self.data, each.now, each.after) for group in policies for each in group])
        self.foreseen = self._foreseen(solved[: len(policies[0])])
        remaining, found = iter(solved), []
        for number, group in enumerate(policies):
            shares = self._shares([next(remaining) for _ in group], fold)
            valuation = blend(self.chain, self.chain.first_states, shares)
            errors = np.sum([each.weight * each.counted * each.solved.guided.errors for each in shares], 0)
            found.append((valuation.with_model_error(f"end {number}", self.unknown_end), errors))
        return found

    def _shares(self, solved: list[Solved], fold: np.ndarray | None) -> list[Share]:
        if fold is None or len(solved) == 1:
            return [Share(solved[0])]
        weights, of_rows = (np.bincount(fold) / len(fold)).tolist(), fold[self.chain.subjects]
        return [Share(each, weights[k], (of_rows == k) / weights[k]) for k, each in enumerate(solved)]

    @cached_property
    def logged_care(self) -> LoggedValue:
        """Where stays end or the state lacks the past, it is the plain mean of the returns.

        The models then only value what lies beyond each subject's record.
        Elsewhere they can use the late rows too, which is more precise.
        """
        chain = self.chain.without_actions()
        by_returns = bool(self.data.terminals.any() or len(self.memory))
        reach, beyond = reach_of(chain, self.data.follows)
        starts = beyond if by_returns else chain.first_states
        (solved,) = solve(chain, [Plan(np.ones((len(chain.arrivals), 1)), np.ones(chain.size))], starts)
        valuation = blend(chain, starts, [Share(solved)]).with_model_error("end", self.unknown_end)
        values = solved.linear.values.clip(*chain.value_bounds)
        if by_returns:
            valuation = with_returns(valuation, chain, reach, values)
        model_errors = {f"care's {source}": errors for source, errors in valuation.model_errors.items()}
        return LoggedValue(valuation._replace(model_errors=model_errors), chain.targets(values), solved.guided.errors)

    def allowance(self, valuation: Valuation) -> float:
        """Variance for what a state that lacks the past may still lack: the bias from a hidden cause, squared."""
        least = _HIDDEN_SHARE if self.data.propensities is None else _HIDDEN_SHARE_IN_A_TRIAL
        share = max(least if len(self.memory) else 0.0, self.foreseen / 2)
        return share**2 * self.chain.size * float(valuation.influence @ valuation.influence)

    def warnings(self) -> list[Notice]:
        if self.foreseen < _MOST_FORESEEN:
            return []
        message = (
            "The state lacks something. Even given the subjects' recent past, how they have fared so far explains "
            f"{self.foreseen:.0%} of what follows, so a policy's value cannot be trusted. Add columns to the state."
        )
        return [Notice("hidden_state", message)]

    def _foreseen(self, solved: Sequence[Solved]) -> float:
        """How much of the better model's errors the past still predicts, where the state was found to lack it."""
        if not self.recalled:
            return 0.0
        models = ((each.guided, each.linear) for each in solved)
        return float(np.mean([min(foreseen_share(each.errors, self.log) for each in pair) for pair in models]))

    def _solve(self, plans: Sequence[Plan]) -> list[Solved]:
        """Known probabilities reweight the rows only if that clearly moves a value, since it also adds noise."""
        chain, known = self.chain, self.data.propensities
        solved = solve(chain, plans, chain.first_states)
        if known is None or is_randomised(self.data) or chain.size < FEWEST_ROWS:
            return solved
        weights = emphasis(chain, known)
        shifts = np.mean([(weights - 1) * each.forest.weights * each.guided.errors for each in solved], 0)
        if abs(shifts.sum()) <= _CLEAR_SHIFT * np.linalg.norm(shifts):
            return solved
        return solve(chain._replace(emphasis=chain.emphasis * weights), plans, chain.first_states)


def is_randomised(data: Trajectories) -> bool:
    """Whether the known probability of an action depends only on what was on offer."""
    if data.propensities is None:
        return False
    offers = data.actions[:, None] if data.available is None else np.column_stack([data.actions, data.available])
    kinds = np.unique(offers, axis=0, return_inverse=True)[1].ravel()
    typical = np.bincount(kinds, data.propensities) / np.bincount(kinds)
    return np.allclose(data.propensities, typical[kinds], rtol=_ROUNDED)


def _without_clocks(data: Trajectories, gamma: Gamma) -> Trajectories:
    """A clock that is held still has no past worth recalling, and its averages would pass for a drift."""
    moving = ~np.isin(np.arange(data.states.shape[1]), horizon_of(gamma).held_columns(data))
    return replace(data, states=data.states * moving, next_states=data.next_states * moving, after_hole=~data.follows)


def _chain_with(data: Trajectories, pasts: Sequence[tuple[np.ndarray, np.ndarray]], gamma: Gamma) -> Chain:
    """Each past is some columns at the states and at the next states. Those that repeat are taken once."""
    now, after = map(np.hstack, zip(*pasts, strict=True))
    distinct = list({column.tobytes(): j for j, column in enumerate(now.T)}.values())
    seen = with_columns(data, now[:, distinct], after[:, distinct])
    return Chain.of(with_choices(seen, choice_columns(seen)), gamma)
