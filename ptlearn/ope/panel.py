"""Several policies and the logged care on one log, each valued by the estimator that the design allows."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ptlearn.data.horizon import Average, Gamma, horizon_of
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError, Notice
from ptlearn.ope.blend import ENDLESS
from ptlearn.ope.chain import Plan
from ptlearn.ope.cohort import Cohort, Weighting
from ptlearn.ope.interval import Estimate, holding_zero, with_interval
from ptlearn.ope.model_based import FEWEST_ROWS, Evaluator
from ptlearn.ope.returns import UNKNOWN_END
from ptlearn.ope.sequential import SimpleQ, doubly_robust
from ptlearn.ope.valuation import Valuation
from ptlearn.policy.target import Answers

DOUBLY_ROBUST, IPW = "doubly_robust", "ipw"
SEQUENTIAL, MARKOV = "sequential", "markov"

_SECOND_ORDER = 1.5  # times the first-order variance, since the models that weight the rows are themselves noisy
# As a share of the largest possible value. The solvers' rounding must not pass for a gain, as when there is one action.
_ROUNDING = 1e-5
_MOST_UNSEEN = 0.05  # the chance of a step or a choice that no weight stands for
_FEWEST_FOLLOWERS = 30
_LEAST_FOLLOWING = 0.1  # of the subjects. With fewer, sharing rows between histories is sharper.
_POOR_OVERLAP = 0.1  # of a policy's choices


class Valued(NamedTuple):
    valuation: Valuation
    estimator: str
    errors: np.ndarray  # of each row under the estimator's model, or the reward where it has none


class Entry(NamedTuple):
    """A policy, or one for each fold, as it would treat the subjects that it is judged on."""

    answers: Sequence[Answers]
    probabilities: np.ndarray  # (N, actions)
    plan: Plan

    @classmethod
    def of(cls, data: Trajectories, answers: Sequence[Answers], fold: np.ndarray | None) -> "Entry":
        own = fold[data.subjects] if fold is not None and len(answers) > 1 else np.zeros(len(data), dtype=int)
        now, after = (np.stack(each)[own, np.arange(len(data))] for each in list(zip(*answers, strict=True))[:2])
        return cls(answers, now, Plan.of(data, now, after))


class Panel:
    """Which estimator a policy gets depends on who was treated how and for how long, and never on an outcome's size.

    Args:
        policies: for each, its answers, or those of each fold's policy, which did not see that fold's subjects.
        watched: how many of them, from the first, are tested for a treatment that builds up.
    """

    def __init__(
        self,
        data: Trajectories,
        gamma: Gamma,
        policies: Sequence[Sequence[Answers]],
        fold: np.ndarray | None = None,
        method: str = DOUBLY_ROBUST,
        watched: int | None = None,
    ) -> None:
        self.data, self.fold, self.method = data, fold, method
        self.entries = [Entry.of(data, each, fold) for each in policies]
        self.evaluator = Evaluator(
            data, gamma, [each for group in policies for each in group], sum(map(len, policies[:watched]))
        )
        self.chain = self.evaluator.chain
        self.cohort = Cohort(data, self.chain)
        self.has_ends = not isinstance(horizon_of(gamma), Average) and bool(data.terminals.any())

    @cached_property
    def weightings(self) -> list[Weighting]:
        return [self.cohort.of_policy(each.plan.taken) for each in self.entries]

    def effective_subjects(self, k: int) -> float:
        """Less in proportion, where nobody followed the policy to its end."""
        return self.weightings[k].effective_subjects * (1 - self.weightings[k].unfollowed)

    @cached_property
    def values(self) -> list[Valued]:
        found = {k: self._sequential(k) for k in range(len(self.entries)) if self.method == IPW or self._is_followed(k)}
        rest = [k for k in range(len(self.entries)) if k not in found]
        modelled = self.evaluator.values([self.entries[k].answers for k in rest], self.fold) if rest else []
        found |= {k: Valued(valuation, MARKOV, errors) for k, (valuation, errors) in zip(rest, modelled, strict=True)}
        return [found[k] for k in range(len(self.entries))]

    @cached_property
    def care(self) -> Valued:
        if self.has_ends or self.method == IPW:
            weighting = self.cohort.of_the_care
            if self.method == IPW or weighting.unfollowed <= _MOST_UNSEEN:
                valuation = self._with_unseen(self._weighted_rewards(weighting), weighting, 0.0, "care")
                return Valued(valuation, SEQUENTIAL, self.chain.rewards)
        logged = self.evaluator.logged_care
        return Valued(logged.valuation, MARKOV, logged.surprises)

    def outcomes_under_care(self) -> tuple[np.ndarray, np.ndarray]:
        """r + gamma V(s') on each row, and its excess over V(s), for the behaviour policy's V."""
        if self.care.estimator == MARKOV:
            return self.evaluator.logged_care.outcomes, self.evaluator.logged_care.surprises
        merged = self.chain.without_actions()
        values, surprises = SimpleQ(merged).solve(np.ones((len(merged.arrivals), 1)))
        return merged.targets(values), surprises

    @cached_property
    def simple_q(self) -> SimpleQ:
        return SimpleQ(self.chain)

    def _is_followed(self, k: int) -> bool:
        """Whether enough subjects were treated as the policy would, to the end, for their weights to stand for it."""
        if not self.has_ends or self.data.conventions.continuous:
            return False
        weighting = self.weightings[k]
        enough = max(_FEWEST_FOLLOWERS, _LEAST_FOLLOWING * self.data.n_subjects)
        return weighting.effective_subjects >= enough and weighting.unfollowed + self._leaving(k) <= _MOST_UNSEEN

    def _leaving(self, k: int) -> float:
        return self.cohort.chance_of_leaving_the_log(self.entries[k].probabilities, self.weightings[k])

    def _sequential(self, k: int) -> Valued:
        weighting, errors = self.weightings[k], self.chain.rewards
        if self.method == IPW:
            if not weighting.shares.any():
                raise DataError("No subject's first action is one that the policy would take, so none can be weighted.")
            valuation = self._weighted_rewards(weighting)
        else:
            valuation, errors = doubly_robust(self.simple_q, self.entries[k].plan, weighting)
        return Valued(self._with_unseen(valuation, weighting, self._leaving(k), f"policy {k}"), SEQUENTIAL, errors)

    def _weighted_rewards(self, weighting: Weighting) -> Valuation:
        """Past the last followed step, rewards are taken to go on as logged. The doubly robust form has V for that."""
        chain = self.chain
        rest = np.clip(chain.rewards.mean() / (1 - chain.discounts.mean()), *chain.value_bounds)
        return weighting.total(chain.rewards, float(rest))

    def _with_unseen(self, valuation: Valuation, weighting: Weighting, leaving: float, name: str) -> Valuation:
        """The interval allows for any rewards past the last followed step."""
        chain = self.chain
        spread = min(float(np.ptp(chain.value_bounds)), chain.reward_range / (1 - chain.discounts.mean()))
        # Followers who all fared alike still leave room for an outcome that none of them had.
        least = chain.reward_range / max(weighting.effective_subjects, 1)
        lacking = max(least**2 - valuation.by_subject(chain.subjects).noise(chain.subjects), 0)
        unseen = [UNKNOWN_END * spread * (weighting.unfollowed + leaving), math.sqrt(lacking)]
        return valuation.with_model_error(f"unseen by {name}", np.array(unseen))

    def estimate(self, valued: Valued, dependence: float = 0.0) -> Estimate:
        """With an interval that stays within what the rewards allow. The care needs no allowance for hidden causes."""
        is_modelled = valued.estimator == MARKOV
        extra = dependence + (
            self.evaluator.allowance(valued.valuation) if is_modelled and valued is not self.care else 0
        )
        valuation = valued.valuation if is_modelled else valued.valuation.by_subject(self.chain.subjects)
        return self._within(valuation, is_modelled, extra, *self.chain.value_bounds)

    def difference(self, own: Valued, other: Valued) -> Valuation:
        """Unlike estimators split a subject's error among the rows in unlike ways, so only its sum is kept."""
        difference = own.valuation.minus(other.valuation)
        return difference if own.estimator == other.estimator == MARKOV else difference.by_subject(self.chain.subjects)

    def gain(self, own: Valued, other: Valued, dependence: float = 0.0) -> Estimate:
        """own - other. Its interval ends where the first, added to any likely value of the second, is impossible.

        `dependence` is a share of the sampling variance, by which that is raised.
        """
        low, high = self.chain.value_bounds
        base, difference = self.estimate(other), self.difference(own, other)
        modelled = [each.valuation for each in (own, other) if each.estimator == MARKOV]
        extra = dependence * self.noise(difference)
        if modelled:
            extra += self.evaluator.allowance(
                own.valuation.minus(other.valuation) if len(modelled) > 1 else modelled[0]
            )
        gain = self._within(difference, bool(modelled), extra, low - base.upper, high - base.lower)
        rounding = _ROUNDING * max(abs(low), abs(high))
        return holding_zero(gain) if 0 < gain.lower <= rounding or -rounding <= gain.upper < 0 else gain

    def noise(self, valuation: Valuation) -> float:
        return valuation.noise(self.chain.subjects, self._clusters)

    @cached_property
    def _clusters(self) -> np.ndarray:
        return clusters_of(self.data)

    def _within(self, valuation: Valuation, is_modelled: bool, extra: float, low: float, high: float) -> Estimate:
        if self.chain.size < FEWEST_ROWS or ENDLESS in valuation.model_errors:
            return Estimate(valuation.value, -math.inf, math.inf)
        noise = self.noise(valuation) * (_SECOND_ORDER if is_modelled else 1)
        variance = noise + valuation.model_variance + extra + self.chain.least_error**2
        freedom = valuation.degrees_of_freedom(self.chain.subjects, self._clusters)
        return Estimate(*(min(max(each, low), high) for each in with_interval(valuation.value, variance, freedom + 1)))

    def warnings(self) -> list[Notice]:
        """Of the first policy's value."""
        return self.evaluator.warnings() if self.values[0].estimator == MARKOV else []

    def overlap_warnings(self, k: int) -> list[Notice]:
        """Where the policy's choices were hardly ever made, or its whole course never was."""
        share = self.cohort.support(self.entries[k].probabilities)[0]
        needs_followers = self.method == IPW or (self.has_ends and self.care.estimator == SEQUENTIAL)
        if share >= _POOR_OVERLAP:
            cause = f"{share:.0%} of the policy's choices were hardly ever made in such states, after such a treatment"
        elif needs_followers and self.effective_subjects(k) < min(FEWEST_ROWS, self.data.n_subjects / 2):
            cause = "Hardly any subject was treated as the policy would treat them, to the end"
        else:
            return []
        size = f"{self.effective_subjects(k):,.1f} of {self.data.n_subjects:,}"
        return [Notice("poor_overlap", f"{cause}, so its value rests on a model. The effective sample size is {size}.")]


def clusters_of(data: Trajectories) -> np.ndarray:
    """For each subject, its cluster, numbered from 0 in the order of their first subjects."""
    if data.clusters is None:
        return np.arange(data.n_subjects)
    codes = data.clusters[np.searchsorted(data.subjects, np.arange(data.n_subjects))]
    _, firsts, own = np.unique(codes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[own]
