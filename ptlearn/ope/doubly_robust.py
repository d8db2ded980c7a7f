"""The default estimator: models of Q, corrected by their weighted errors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ptlearn.data.horizon import Gamma
from ptlearn.data.trajectories import Trajectories, in_content_order
from ptlearn.errors import Notice
from ptlearn.ope.blend import ENDLESS
from ptlearn.ope.estimator import Comparison, HeldOutRows, Target, ValueEstimator
from ptlearn.ope.hidden_cause import what_could_erase
from ptlearn.ope.interval import Estimate, holding_zero, with_interval, withhold_claim
from ptlearn.ope.model_based import FEWEST_ROWS, Evaluator, is_randomised
from ptlearn.ope.valuation import Valuation
from ptlearn.policy.target import Answers, answers

_SECOND_ORDER = 1.5  # times the first-order variance, since the models that weight the rows are themselves noisy
# As a share of the largest possible value. The solvers' rounding must not pass for a gain, as when there is one action.
_ROUNDING = 1e-5
# Each fold's noise also shapes the other folds' policies, the more so the more they differ. So the gain's sampling
# variance grows by the share of choices on which they do, up to this.
_MOST_DEPENDENCE = 0.4


class DoublyRobust(ValueEstimator):
    def __init__(self, data: Trajectories) -> None:
        super().__init__(in_content_order(data))

    def valuation(self, policy: Target, gamma: Gamma) -> Valuation:
        return self._evaluator([policy], gamma).values()[0]

    def value(self, policy: Target | None, gamma: Gamma) -> Estimate:
        evaluator = self._evaluator([policy], gamma)
        if policy is None:
            return logged_estimate(evaluator.logged_care().valuation, evaluator)
        return value_estimate(evaluator.values()[0], evaluator)

    def compare(self, policy: Target, baseline: Target | None, gamma: Gamma, warnings: list[Notice]) -> Comparison:
        evaluator = self._evaluator([policy, baseline], gamma)
        own, *others = evaluator.values()
        other = others[0] if others else evaluator.logged_care().valuation
        warnings = warnings + evaluator.warnings()
        gain = withhold_claim(gain_estimate(own, other, evaluator), warnings)
        of_other = value_estimate(other, evaluator) if others else logged_estimate(other, evaluator)
        return Comparison(value_estimate(own, evaluator), of_other, gain, warnings)

    def held_out(
        self, policies: Sequence[Target], fold: np.ndarray, gamma: Gamma, warnings: list[Notice]
    ) -> Comparison:
        data = self.data
        answered = [answers(policy, data) for policy in policies]
        evaluator = Evaluator(data, gamma, answered)
        own, logged = evaluator.held_out_value(fold), evaluator.logged_care()
        difference = own.minus(logged.valuation)
        dependence = min(_disagreement(answered), _MOST_DEPENDENCE) * difference.noise(data.subjects)
        warnings = warnings + evaluator.warnings()
        gain = withhold_claim(gain_estimate(own, logged.valuation, evaluator, dependence), warnings)
        values = value_estimate(own, evaluator, dependence), logged_estimate(logged.valuation, evaluator)
        result = Comparison(*values, gain, warnings, details={"recalled": evaluator.recalled})
        if is_randomised(data):
            return result
        if gain.lower > 0:
            sentence, figures = what_could_erase(gain, difference.influence, data, logged.outcomes)
            return replace(result, caveats=[sentence], details=result.details | {"hidden_cause": figures})
        chances = np.stack([each.now for each in answered])[fold[data.subjects], np.arange(len(data))]
        offered = np.ones_like(chances, dtype=bool) if data.available is None else data.available
        rows = HeldOutRows(data.subjects, evaluator.chain.states, data.actions, offered, chances, logged.surprises)
        return replace(result, rows=rows)

    def _evaluator(self, policies: Sequence[Target | None], gamma: Gamma) -> Evaluator:
        return Evaluator(self.data, gamma, [answers(each, self.data) for each in policies if each is not None])


def _disagreement(answered: list[Answers]) -> float:
    """The mean total variation between two folds' policies."""
    return float(np.mean([np.abs(a.now - b.now).sum(1).mean() / 2 for a, b in combinations(answered, 2)]))


def value_estimate(valuation: Valuation, evaluator: Evaluator, extra_variance: float = 0.0) -> Estimate:
    """With an interval that stays within what the rewards allow."""
    return _within(valuation, evaluator, extra_variance + evaluator.allowance(valuation), *evaluator.chain.value_bounds)


def logged_estimate(valuation: Valuation, evaluator: Evaluator) -> Estimate:
    """The logged care's value needs no allowance for what the state lacks."""
    return _within(valuation, evaluator, 0.0, *evaluator.chain.value_bounds)


def gain_estimate(own: Valuation, other: Valuation, evaluator: Evaluator, extra_variance: float = 0.0) -> Estimate:
    """own - other. Its interval ends where the first, added to any likely value of the second, would be impossible."""
    low, high = evaluator.chain.value_bounds
    base = value_estimate(other, evaluator)
    difference = own.minus(other)
    extra_variance += evaluator.allowance(difference)
    gain = _within(difference, evaluator, extra_variance, low - base.upper, high - base.lower)
    rounding = _ROUNDING * max(abs(low), abs(high))
    if 0 < gain.lower <= rounding or -rounding <= gain.upper < 0:
        return holding_zero(gain)
    return gain


def _within(valuation: Valuation, evaluator: Evaluator, extra_variance: float, low: float, high: float) -> Estimate:
    subjects = evaluator.chain.subjects
    if len(subjects) < FEWEST_ROWS or ENDLESS in valuation.model_errors:
        return Estimate(valuation.value, -math.inf, math.inf)
    variance = valuation.variance(subjects) + (_SECOND_ORDER - 1) * valuation.noise(subjects) + extra_variance
    estimate = with_interval(
        valuation.value, variance + evaluator.chain.least_error**2, valuation.degrees_of_freedom(subjects) + 1
    )
    return Estimate(*(min(max(each, low), high) for each in estimate))
