"""Whether a learner's policy beats the logged care, judged on subjects that it was not fitted on."""

import math

from ptlearn.checks.registry import data_warnings
from ptlearn.data.horizon import Gamma, horizon_of
from ptlearn.data.trajectories import Trajectories, check_data
from ptlearn.errors import DataError, Notice, check_count
from ptlearn.evaluation.assessment import DOUBTFUL, Assessment
from ptlearn.learners.base import Learner
from ptlearn.ope.choice import value_estimator
from ptlearn.ope.estimator import Comparison
from ptlearn.ope.interval import Estimate, users_way_up
from ptlearn.policy import Policy
from ptlearn.progress import watched
from ptlearn.selection.held_out import departure_warnings


def assess(learner: Learner, data: Trajectories, folds: int = 3) -> Assessment:
    """Fit on all folds of subjects but one, value the policy on that one, and average over the folds.

        gain = sum over folds k of (n_k / n) value(policy fitted without fold k) - value(logged care)

    Fold k holds n_k of the n subjects. The models behind a value learn from all subjects, and are then corrected by
    their errors on the held-out ones. A glucose log that was read with a sensitivity is replayed instead.

    Args:
        learner: fitted once for each fold. Its `gamma` says what a value is, and its `seed` deals the folds.
        data: the log. With a single subject nothing can be held out, and every interval is infinite.
        folds: at least 2. No more are used than there are subjects.

    Returns:
        The two values and the gain, each with a 95% interval, and a verdict.

    >>> from ptlearn import PTLearning
    >>> from ptlearn.envs import Toy
    >>> result = assess(PTLearning(), Toy().log(subjects=40, steps=24), folds=2)
    >>> result.gain.lower > 0
    True
    """
    if not isinstance(learner, Learner):
        raise DataError("assess needs a learner, such as PTLearning(), to fit anew. For a fitted policy, use evaluate.")
    check_count("folds", folds, 2)
    horizon_of(learner.gamma).check(check_data(data))
    warnings = data_warnings(data)
    if data.n_subjects < 2:
        unknown = Estimate(math.nan, -math.inf, math.inf)
        return Assessment(unknown, unknown, unknown, warnings, data.minimise, details={"gamma": learner.gamma})

    estimator = value_estimator(data)
    fold = estimator.deal(folds, learner.seed)
    parts = watched(range(fold.max() + 1), "Folds of the verdict")
    policies = [learner.fit(estimator.data.select(fold != k)) for k in parts]
    found = estimator.held_out(policies, fold, learner.gamma, warnings + _shared_warnings(policies))
    return as_assessment(found, learner.gamma, data.minimise)


def as_assessment(found: Comparison, gamma: Gamma, minimise: bool) -> Assessment:
    learned, logged = (users_way_up(each, minimise) for each in (found.value, found.baseline))
    warnings = found.warnings + (departure_warnings(found.rows) if found.rows else [])
    return Assessment(learned, logged, found.gain, warnings, minimise, found.caveats, found.details | {"gamma": gamma})


def _shared_warnings(policies: list[Policy]) -> list[Notice]:
    """Of each kind that bears on the values, the first, if most of the folds' policies had one."""
    by_kind = ([each for policy in policies for each in policy.warnings if each.kind == kind] for kind in DOUBTFUL)
    return [found[0] for found in by_kind if 2 * len(found) > len(policies)]
