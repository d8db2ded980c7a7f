"""Judging a bolus policy by replaying the log under it, where the person's insulin sensitivity is known."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ptlearn.data.horizon import Gamma, horizon_of
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import Notice
from ptlearn.glucose.days import STRENGTHS, mean_over_days, runs_of_days
from ptlearn.glucose.dosers import calculator_of, doser_for
from ptlearn.glucose.insulin import LOW, daily_profile, glycaemic_reward, insulin_of, time_in_ranges
from ptlearn.glucose.replay import Replay
from ptlearn.ope.estimator import Comparison, Standing, Target, ValueEstimator
from ptlearn.ope.interval import Estimate, withhold_claim
from ptlearn.ope.valuation import Valuation

CALCULATOR = "its calculator alone"
_DRAWS = 4  # replays at each, since a policy may draw its doses
_MORE_LOWS = 0.01  # a rise in the share of time below range that the verdict mentions


class _Outcome(NamedTuple):
    """What followed each row of a log. Both are (N, strengths, draws)."""

    glucose: np.ndarray
    doses: np.ndarray


class ReplayEstimator(ValueEstimator):
    def deal(self, folds: int, seed: int) -> np.ndarray:
        return runs_of_days(self.data, folds)

    def valuation(self, policy: Target, gamma: Gamma) -> Valuation:
        days = value_by_replay(policy, self.data, gamma)
        no_rows = np.zeros(len(self.data))
        return Valuation(float(days.mean()), no_rows, (days - days.mean()) / len(days), {}, no_rows)

    def value(self, policy: Target | None, gamma: Gamma) -> Estimate:
        return mean_over_days(value_by_replay(policy, self.data, gamma), self.data)

    def compare(
        self,
        policy: Target,
        baseline: Target | None,
        gamma: Gamma,
        warnings: list[Notice],
        others: Mapping[str, Target] | None = None,
    ) -> Comparison:
        own, other = (value_by_replay(each, self.data, gamma) for each in (policy, baseline))
        value, of_other, gain = (mean_over_days(each, self.data) for each in (own, other, own - other))
        standings = {name: self._standing([each], None, own, gamma, warnings) for name, each in (others or {}).items()}
        return Comparison(value, of_other, withhold_claim(gain, warnings), warnings, others=standings)

    def _standing(
        self,
        policies: Sequence[Target],
        fold: np.ndarray | None,
        first: np.ndarray,
        gamma: Gamma,
        warnings: list[Notice],
    ) -> Standing:
        """`first` is each day's value under the policy that this one is set beside."""
        data = self.data
        if fold is None or len(policies) == 1:
            days = value_by_replay(policies[0], data, gamma)
        else:
            days = np.empty(data.n_subjects)
            for k, policy in enumerate(policies):
                days[fold == k] = value_by_replay(policy, data.select(fold == k), gamma)
        gaps = days - value_by_replay(None, data, gamma), first - days
        gain, lead = (withhold_claim(mean_over_days(each, data), warnings) for each in gaps)
        return Standing(mean_over_days(days, data), gain, lead)

    def held_out(
        self,
        policies: Sequence[Target],
        fold: np.ndarray,
        gamma: Gamma,
        warnings: list[Notice],
        others: Mapping[str, Sequence[Target]] | None = None,
    ) -> Comparison:
        """Also with a sensitivity that is wrong by a third."""
        data = self.data
        glucose, doses = np.empty((2, len(data), len(STRENGTHS), _draws(data)))
        for k, policy in enumerate(policies):
            rows = fold[data.subjects] == k
            glucose[rows], doses[rows] = _replayed(policy, data.select(fold == k), STRENGTHS)
        learned, logged = _Outcome(glucose, doses), _logged(data)
        values, baseline = (_day_values(each, data, gamma) for each in (learned, logged))
        gains = [withhold_claim(mean_over_days(differences, data), warnings) for differences in (values - baseline).T]
        figures = _figures(data, gains, learned, logged)
        value, of_logged = (mean_over_days(each[:, 0], data) for each in (values, baseline))
        calculators = [each for policy in policies if (each := calculator_of(policy, data.state_names))]
        others = {**(others or {}), **({CALCULATOR: calculators} if len(calculators) == len(policies) else {})}
        standings = {name: self._standing(each, fold, values[:, 0], gamma, warnings) for name, each in others.items()}
        caveats = _caveats(figures, gains)
        return Comparison(value, of_logged, gains[0], warnings, caveats, {"replay": figures}, others=standings)


def value_by_replay(policy: Target | None, data: Trajectories, gamma: Gamma) -> np.ndarray:
    """Each day's value under `policy`, (n_subjects,). None stands for the logged care.

    A day's value is its mean reward / (1 - gamma), or for the average just that mean.
    Discounting from midnight would count little but the night.
    """
    outcome = _logged(data) if policy is None else _replayed(policy, data, STRENGTHS[:1])
    return _day_values(outcome, data, gamma)[:, 0]


def replayed_doses(policy: Target, data: Trajectories) -> np.ndarray:
    """The mean dose on each row, (N,)."""
    return _replayed(policy, data, STRENGTHS[:1]).doses.mean((1, 2))


def _logged(data: Trajectories) -> _Outcome:
    assert data.amounts is not None
    return _Outcome(data.next_states[:, data.state_names.index("glucose"), None, None], data.amounts[:, None, None])


def _draws(data: Trajectories) -> int:
    return 1 if data.conventions.planned else _DRAWS


def _replayed(policy: Target, data: Trajectories, strengths: np.ndarray) -> _Outcome:
    # With one draw, the cost lies in the number of steps and not in their width.
    replay, draws = Replay(data, stretch_days=1) if data.conventions.planned else Replay(data), _draws(data)
    course = replay.run(doser_for(policy, data, replay, len(strengths) * draws), np.repeat(strengths, draws))
    glucose, doses = (
        replay.in_log_order(each).reshape(len(data), -1, draws) for each in (course.glucose, course.doses)
    )
    return _Outcome(glucose, doses)


def _day_values(outcome: _Outcome, data: Trajectories, gamma: Gamma) -> np.ndarray:
    """(n_subjects, strengths)."""
    rewards = glycaemic_reward(outcome.glucose).mean(2)
    totals = np.column_stack([np.bincount(data.subjects, column) for column in rewards.T])
    horizon = horizon_of(gamma)
    return totals / np.bincount(data.subjects)[:, None] * horizon.unit / (1 - horizon.discount)


def _figures(data: Trajectories, gains: list[Estimate], learned: _Outcome, logged: _Outcome) -> dict[str, Any]:
    insulin = insulin_of(data)

    def summary(outcome: _Outcome) -> dict[str, float]:
        return time_in_ranges(outcome.glucose[:, 0], outcome.doses[:, 0], insulin.interval)

    return {
        **insulin.settings(),
        "gain_at_two_thirds": gains[1]._asdict(),
        "gain_at_four_thirds": gains[2]._asdict(),
        "survives": all(gain.lower > 0 for gain in gains),
        "logged": summary(logged),
        "policy": summary(learned),
        "profile": daily_profile(learned.glucose[:, 0], insulin.hours()),
    }


def _caveats(figures: dict[str, Any], gains: list[Estimate]) -> list[str]:
    if gains[0] == (0, 0, 0):
        return ["On held-out days the policy changed no dose."]
    caveats = [
        f"This comes from replaying the log, and rests on a sensitivity of {figures['sensitivity']:.3g} mg/dL a unit."
    ]
    if figures["survives"]:
        opening = "The gain survives an error of a third either way"
    elif gains[0].lower > 0:
        opening = "The gain does not survive an error of a third in that number"
    else:
        opening = "Allowing for an error of a third either way"
    caveats.append(
        f"{opening}: the gain is {gains[1]} if the truth is a third lower, and {gains[2]} if a third higher."
    )
    before, after = figures["logged"]["below_70"], figures["policy"]["below_70"]
    if after > before + _MORE_LOWS:
        caveats.append(f"In the replay, time below {LOW} mg/dL rises from {before:.1%} to {after:.1%}.")
    return caveats
