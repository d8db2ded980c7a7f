"""What may be said of a policy: the verdict, the warnings and the values behind them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ptlearn.data.conventions import Conventions
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import Notice, merge_warnings
from ptlearn.evaluation.assessment import Assessment, from_dict
from ptlearn.ope.interval import Estimate
from ptlearn.policy import Policy
from ptlearn.report.findings import Regime, regimes_in
from ptlearn.report.measures import measure_of
from ptlearn.report.wording import number

NOT_JUDGED = "This policy has not been judged: nothing here shows that it is better than the logged care, or safe."


class Comparison(NamedTuple):
    source: str  # "held_out" or "simulated"
    measure: str
    learned: Estimate
    logged: Estimate
    gain: Estimate
    verdict: str
    regimes: list[Regime]  # empty unless more was compared than these two

    @property
    def all_regimes(self) -> list[Regime]:
        return self.regimes or [
            Regime("learned policy", "learned", self.learned, self.gain, None, math.nan),
            Regime("logged care", "logged", self.logged, None, self.gain, math.nan),
        ]

    @property
    def rows(self) -> dict[str, Estimate]:
        return {"Learned policy": self.learned, "Logged care": self.logged, "Gain": self.gain}

    @property
    def outcome(self) -> str:
        return "better" if self.gain.lower > 0 else "worse" if self.gain.upper < 0 else "undecided"


def comparisons(
    assessment: Assessment | None, scores: Mapping[str, Any] | None, conventions: Conventions
) -> list[Comparison]:
    """The evidence that there is. The first gives the headline."""
    found = []
    if assessment is not None:
        values = assessment.learned, assessment.logged, assessment.gain
        measure = (
            measure_of(conventions, assessment.gamma, assessment.minimise) + " (lower is better)" * assessment.minimise
        )
        found.append(Comparison("held_out", measure, *values, assessment.finding, regimes_in(assessment.details)))
    if scores:
        found.append(_simulated(scores))
    return found


def shows_gain(evidence: list[Comparison]) -> bool:
    return any(each.outcome == "better" for each in evidence)


def saved_assessment(policy: Policy) -> Assessment | None:
    saved = policy.details.get("assessment")
    return from_dict(saved, policy.warnings, policy.minimise) if saved else None


def warnings_of(policy: Policy, data: Trajectories, assessment: Assessment | None) -> list[Notice]:
    return merge_warnings(policy.warnings, assessment.warnings if assessment else [], data.account.warnings)


def _simulated(scores: Mapping[str, Any]) -> Comparison:
    def estimate(value: float, error: float) -> Estimate:
        return Estimate(value, value - 1.96 * error, value + 1.96 * error)

    errors = scores["utility_error"], scores["logged_utility_error"]
    learned, logged = estimate(scores["utility"], errors[0]), estimate(scores["logged_utility"], errors[1])
    gain = estimate(learned.value - logged.value, math.hypot(*errors))
    relation = "beats" if gain.lower > 0 else "is worse than" if gain.upper < 0 else "cannot be told apart from"
    verdict = (
        f"In simulation the learned policy {relation} the logged care, "
        f"with a mean reward per step of {number(learned.value)} against {number(logged.value)}."
    )
    found = Comparison("simulated", "Mean reward per step", learned, logged, gain, verdict, [])
    rivals = regimes_in({"comparisons": scores.get("against")})
    return found._replace(regimes=found.all_regimes + rivals) if rivals else found
