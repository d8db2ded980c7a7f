"""The default estimator: models of Q, corrected by their weighted errors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from ptlearn.data.endings import with_endings_paid
from ptlearn.data.horizon import Gamma, horizon_of
from ptlearn.data.trajectories import Trajectories, in_content_order
from ptlearn.errors import Notice
from ptlearn.ope.estimator import Comparison, HeldOutRows, Standing, Target, ValueEstimator
from ptlearn.ope.hidden_cause import what_could_erase
from ptlearn.ope.interval import Estimate, withhold_claim
from ptlearn.ope.model_based import is_randomised
from ptlearn.ope.outcomes import scored_by
from ptlearn.ope.panel import DOUBLY_ROBUST, SEQUENTIAL, Panel, clusters_of
from ptlearn.ope.valuation import Valuation
from ptlearn.policy.target import Answers, answers

# Each fold's noise also shapes the other folds' policies, the more so the more they differ. So the gain's sampling
# variance grows by the share of choices on which they do, up to this.
_MOST_DEPENDENCE = 0.4


class DoublyRobust(ValueEstimator):
    """With an `outcome`, values are of that one, as the user wrote it. Policies still see the logged rewards."""

    def __init__(self, data: Trajectories, method: str = DOUBLY_ROBUST, outcome: str | None = None) -> None:
        super().__init__(in_content_order(data))
        self.method, self.outcome = method, outcome

    def deal(self, folds: int, seed: int) -> np.ndarray:
        clusters = clusters_of(self.data)
        return (np.random.default_rng(seed).permutation(clusters.max() + 1) % folds)[clusters]

    def valuation(self, policy: Target, gamma: Gamma) -> Valuation:
        return self._panel([[policy]], gamma).values[0].valuation

    def value(self, policy: Target | None, gamma: Gamma) -> Estimate:
        panel = self._panel([] if policy is None else [[policy]], gamma)
        return panel.estimate(panel.care if policy is None else panel.values[0])

    def value_with_warnings(self, policy: Target, gamma: Gamma) -> tuple[Estimate, list[Notice]]:
        panel = self._panel([[policy]], gamma)
        return panel.estimate(panel.values[0]), panel.overlap_warnings(0)

    def compare(
        self,
        policy: Target,
        baseline: Target | None,
        gamma: Gamma,
        warnings: list[Notice],
        others: Mapping[str, Target] | None = None,
    ) -> Comparison:
        others = others or {}
        panel = self._panel([[each] for each in (policy, *others.values(), baseline) if each is not None], gamma)
        own, other = panel.values[0], panel.care if baseline is None else panel.values[-1]
        warnings = warnings + panel.warnings()
        gain = withhold_claim(panel.gain(own, other), warnings)
        standings = _standings(panel, list(others), warnings) if others else {}
        warnings += [each for k in range(len(panel.entries)) for each in panel.overlap_warnings(k)]
        return Comparison(
            panel.estimate(own), panel.estimate(other), gain, warnings, details=_details(panel), others=standings
        )

    def held_out(
        self,
        policies: Sequence[Target],
        fold: np.ndarray,
        gamma: Gamma,
        warnings: list[Notice],
        others: Mapping[str, Sequence[Target]] | None = None,
    ) -> Comparison:
        others = others or {}
        panel = self._panel([policies, *others.values()], gamma, fold, watched=1)
        own, care = panel.values[0], panel.care
        dependence, warnings = _dependence(panel.entries[0].answers), warnings + panel.warnings()
        gain = withhold_claim(panel.gain(own, care, dependence), warnings)
        value = panel.estimate(own, dependence * panel.noise(panel.difference(own, care)))
        details = _details(panel) | {"recalled": panel.evaluator.recalled}
        result = Comparison(value, panel.estimate(care), gain, warnings, details=details)
        result = replace(result, others=_standings(panel, list(others), warnings))
        result = replace(result, weights=(own.valuation.weights, care.valuation.weights))
        return result if self.outcome or is_randomised(self.data) else self._with_doubts(result, panel)

    def _with_doubts(self, result: Comparison, panel: Panel) -> Comparison:
        """What could erase a gain or, where none is claimed, the rows that could show a harm."""
        data, own = self.data, panel.values[0]
        outcomes, surprises = panel.outcomes_under_care()
        if result.gain.lower > 0:
            weights = panel.difference(own, panel.care).weights
            sentence, figures = what_could_erase(result.gain, weights, own.errors, data, outcomes)
            return replace(result, caveats=[sentence], details=result.details | {"hidden_cause": figures})
        chances = panel.entries[0].probabilities
        offered = np.ones_like(chances, dtype=bool) if data.available is None else data.available
        rows = HeldOutRows(data.subjects, panel.chain.states, data.actions, offered, chances, surprises)
        return replace(result, rows=rows)

    def _panel(
        self,
        policies: Sequence[Sequence[Target]],
        gamma: Gamma,
        fold: np.ndarray | None = None,
        watched: int | None = None,
    ) -> Panel:
        data = self.data
        answered = [[answers(each, data) for each in group] for group in policies]
        scored = scored_by(data, self.outcome) if self.outcome else with_endings_paid(data, horizon_of(gamma).discount)
        return Panel(scored, gamma, answered, fold, self.method, watched)


def _standings(panel: Panel, names: list[str], warnings: list[Notice]) -> dict[str, Standing]:
    """The named policies follow the panel's first."""
    first, found = panel.values[0], {}
    for k, name in enumerate(names, 1):
        own, dependence = panel.values[k], _dependence(panel.entries[k].answers)
        gain, lead = (
            panel.gain(own, panel.care, dependence),
            panel.gain(first, own, _dependence(panel.entries[0].answers)),
        )
        gain, lead = (withhold_claim(each, warnings) for each in (gain, lead))
        found[name] = Standing(
            panel.estimate(own, dependence * panel.noise(panel.difference(own, panel.care))),
            gain,
            lead,
            panel.effective_subjects(k),
            own.valuation.weights,
        )
    return found


def _details(panel: Panel) -> dict[str, Any]:
    share, tenths = panel.cohort.support(panel.entries[0].probabilities)
    overlap = {"subjects": panel.data.n_subjects, "effective_subjects": panel.effective_subjects(0)}
    if panel.care.estimator == SEQUENTIAL:  # losses leave fewer
        overlap["effective_under_care"] = panel.cohort.of_the_care.effective_subjects
    return {
        "estimator": {"learned": panel.values[0].estimator, "logged": panel.care.estimator},
        "overlap": overlap | {"unsupported_share": share, "histogram": tenths},
    }


def _dependence(answered: Sequence[Answers]) -> float:
    """From the mean total variation between two folds' policies."""
    gaps = [np.abs(a.now - b.now).sum(1).mean() / 2 for a, b in combinations(answered, 2)]
    return min(float(np.mean(gaps)), _MOST_DEPENDENCE) if gaps else 0.0
