"""Whether a learner's policy beats the logged care, judged on subjects that it was not fitted on."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ptlearn.checks.registry import data_warnings
from ptlearn.data.horizon import Gamma, horizon_of
from ptlearn.data.survival import COMPETING, EVENT, Survival
from ptlearn.data.trajectories import Trajectories, check_data
from ptlearn.errors import DataError, Notice, check_count
from ptlearn.evaluation.assessment import DOUBTFUL, Assessment
from ptlearn.evaluation.curves import risk_curves
from ptlearn.evaluation.estimate import check_named
from ptlearn.evaluation.fixed_regimes import fixed_regimes
from ptlearn.evaluation.tailoring import LEARNED, LOGGED_CARE, RULE, best_fixed, comparison_rows, on_tailoring
from ptlearn.learners.base import Learner
from ptlearn.ope.choice import value_estimator
from ptlearn.ope.estimator import Comparison, Target, ValueEstimator
from ptlearn.ope.interval import NO_CLAIM, Estimate, users_way_up
from ptlearn.ope.outcomes import blank_warnings
from ptlearn.ope.panel import clusters_of
from ptlearn.policy import Policy
from ptlearn.progress import watched
from ptlearn.selection.held_out import departure_warnings


def assess(
    learner: Learner, data: Trajectories, folds: int = 3, against: Mapping[str, Target] | None = None
) -> Assessment:
    """Fit on all folds of subjects but one, value the policy on that one, and average over the folds.

        gain = sum over folds k of (n_k / n) value(policy fitted without fold k) - value(logged care)

    Fold k holds n_k of the n subjects. The models behind a value learn from all subjects, and are then corrected by
    their errors on the held-out ones. A glucose log that was read with a sensitivity is replayed instead.

    Args:
        learner: fitted once for each fold. Its `gamma` says what a value is, and its `seed` deals the folds.
        data: the log. With a single subject nothing can be held out, and every interval is infinite.
        folds: at least 2. No more are used than there are subjects, or clusters of them.
        against: further policies or functions by name, not fitted on these data, to set beside the learned one.

    Returns:
        The two values and the gain, each with a 95% interval, and a verdict. `details["comparisons"]` sets the learned
        policy beside the best fixed treatment and its own simple rule.

    >>> from ptlearn import PTLearning
    >>> from ptlearn.envs import Toy
    >>> result = assess(PTLearning(), Toy().log(subjects=40, steps=24), folds=2)
    >>> result.gain.lower > 0
    True
    """
    if not isinstance(learner, Learner):
        raise DataError("assess needs a learner, such as PTLearning(), to fit anew. For a fitted policy, use evaluate.")
    check_count("folds", folds, 2)
    check_named("against", against or {})
    horizon_of(learner.gamma).check(check_data(data))
    warnings = data_warnings(data)
    if not clusters_of(data).any():
        unknown = Estimate(math.nan, -math.inf, math.inf)
        return Assessment(unknown, unknown, unknown, warnings, data.minimise, details={"gamma": learner.gamma})

    estimator, gamma = value_estimator(data), learner.gamma
    data, fold = estimator.data, estimator.deal(folds, learner.seed)
    training = [data.select(fold != k) for k in range(fold.max() + 1)]
    policies = [learner.fit(each) for each in watched(training, "Folds of the verdict")]
    further = {name: _further(name, policies, data, fold, gamma) for name in _further_outcomes(data)}
    warnings += _shared_warnings(policies) + _competing_warnings(further, data)
    warnings += [each for name in further for each in blank_warnings(data, name)]
    found = _beside_simpler(estimator, policies, training, fold, gamma, warnings, against or {})
    also = {"also": {name: _plain(each) for name, each in further.items()}} if further else {}
    details = found.details | {"folds": len(policies)} | also
    return as_assessment(replace(found, details=details), gamma, data.minimise)


def _beside_simpler(
    estimator: ValueEstimator,
    policies: Sequence[Policy],
    training: Sequence[Trajectories],
    fold: np.ndarray,
    gamma: Gamma,
    warnings: list[Notice],
    against: Mapping[str, Target],
) -> Comparison:
    """With the table of comparisons, and what it says of tailoring."""
    data = estimator.data
    regimes = fixed_regimes(data, gamma)
    simpler: dict[str, Sequence[Target]] = {name: [each] for name, each in regimes.items()}
    if len(data.action_labels) > 1 and not any(each.actor.clones for each in policies):
        simpler[RULE] = [policy.simplify(own) for policy, own in zip(policies, training, strict=True)]
    found = estimator.held_out(policies, fold, gamma, warnings, simpler)
    fixed = best_fixed(found, regimes)
    others = [
        (name, kind, found.others[name])
        for name, kind in ((fixed, "fixed"), (RULE, "rule"))
        if name and name in simpler
    ]
    others += [(name, "baseline", each) for name, each in found.others.items() if name not in simpler]
    if against:  # apart, so that naming a rival cannot move the verdict
        rivals = estimator.held_out(policies, fold, gamma, warnings, {name: [each] for name, each in against.items()})
        others += [(name, "against", each) for name, each in rivals.others.items() if name in against]
    details = found.details | {"comparisons": comparison_rows(found, others, data.n_subjects, data.minimise)}
    if data.conventions.survival and found.weights:
        weights = dict(zip((LEARNED, LOGGED_CARE), found.weights, strict=True))
        weights |= {name: each.weights for name, kind, each in others if kind == "fixed" and each.weights is not None}
        details |= {"curves": risk_curves(data, weights)} | (
            {"measure": _measure(data.conventions.survival)} if gamma == 1 else {}
        )
    may_claim = not any(each.kind in NO_CLAIM for each in found.warnings)
    return replace(found, caveats=on_tailoring(found, fixed) * may_claim + found.caveats, details=details)


def _measure(survival: Survival) -> str:
    what = "the risk of" if survival.goal == "risk" else "the mean time free of"
    return (
        f"{what} {survival.event!r} up to {'time' if survival.from_first_visit else survival.clock} {survival.until:g}"
    )


def _further_outcomes(data: Trajectories) -> list[str]:
    survival = data.conventions.survival
    return [name for name in data.also if not (survival and survival.goal == "risk" and name == EVENT)]


def _further(name: str, policies: Sequence[Policy], data: Trajectories, fold: np.ndarray, gamma: Gamma) -> Comparison:
    return value_estimator(data, outcome=name).held_out(policies, fold, gamma, [])


def _plain(found: Comparison) -> dict[str, Any]:
    return {"learned": found.value._asdict(), "logged": found.baseline._asdict(), "difference": found.gain._asdict()}


def _competing_warnings(further: Mapping[str, Comparison], data: Trajectories) -> list[Notice]:
    """Whoever has the competing event can no longer have the other, so a lethal drug lowers the risk."""
    survival, found = data.conventions.survival, further.get(COMPETING)
    if not (survival and survival.goal == "risk" and found and found.gain.lower > 0):
        return []
    message = (
        f"The policy raises the risk of {survival.competing!r} by {found.gain}, which alone would lower that of "
        f'{survival.event!r}. Use goal="time", in which either event counts against it.'
    )
    return [Notice("ending_is_rewarded", message)]


def as_assessment(found: Comparison, gamma: Gamma, minimise: bool) -> Assessment:
    learned, logged = (users_way_up(each, minimise) for each in (found.value, found.baseline))
    warnings = found.warnings + (departure_warnings(found.rows) if found.rows else [])
    return Assessment(learned, logged, found.gain, warnings, minimise, found.caveats, found.details | {"gamma": gamma})


def _shared_warnings(policies: list[Policy]) -> list[Notice]:
    """Of each kind that bears on the values, the first, if most of the folds' policies had one."""
    by_kind = ([each for policy in policies for each in policy.warnings if each.kind == kind] for kind in DOUBTFUL)
    return [found[0] for found in by_kind if 2 * len(found) > len(policies)]
