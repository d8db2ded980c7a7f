"""A policy's value with an interval, without a simulator."""

from collections.abc import Mapping, Sequence
from typing import Any

from ptlearn.checks.registry import data_warnings
from ptlearn.data.actions import TargetPolicy
from ptlearn.data.horizon import DEFAULT_GAMMA, Average, Gamma, horizon_of
from ptlearn.data.trajectories import Trajectories, check_data
from ptlearn.errors import DataError, Notice, check_choice
from ptlearn.evaluation.tailoring import LOGGED_CARE
from ptlearn.ope.choice import value_estimator
from ptlearn.ope.estimator import ValueEstimator
from ptlearn.ope.interval import Estimate, users_way_up
from ptlearn.ope.panel import DOUBLY_ROBUST, IPW
from ptlearn.policy import Policy
from ptlearn.policy.inputs import show_units
from ptlearn.policy.target import NO_POLICY, unit_notes

LOGGED = "logged"


def evaluate(
    policy: Policy | TargetPolicy,
    data: Trajectories,
    gamma: Gamma | None = None,
    against: Policy | TargetPolicy | str | None = None,
    method: str = DOUBLY_ROBUST,
) -> Estimate:
    """The value of following `policy` from the subjects' first states, or its difference from another's.

        value = mean over subjects of E[sum_t gamma^t r_t | the subject's first state]

    It is estimated from the log alone, and owes nothing to the policy's own Q. A warning gives the effective sample
    size where the log hardly followed the policy.
    A glucose log that was read with a sensitivity is replayed instead.

    Args:
        policy: a `Policy`, or a function from states (m, d) to probabilities (m, actions) in the order of
            `data.action_labels`. Where the data mark actions as not available, it chooses among the others.
        data: should be new to the policy; on its own training data the value is too high. See `assess`.
            Glucose in another unit than the policy's is converted, with a warning. Other such units are refused.
        gamma: by default the policy's own, or 0.9 for a function, or 1 for times to an event. With 1 the value is
            the total of a stay, and with "average" it is the long-run reward per step.
        against: another policy or function, or "logged" for the logged care. The result is then the value of
            `policy` less that one's. The two share their subjects, so much of their noise cancels.
        method: "doubly_robust" corrects a model by its weighted errors. "ipw" is plain inverse probability weighting,
            for treatment and drop-out: it assumes less, and needs subjects who followed the policy to the end.

    Returns:
        The value and its 95% interval. For data read with `minimise`, it is of the user's outcome: lower is better.
        A difference's interval is stretched to hold 0 where `assess` would claim nothing.

    Treating at random is worth 0 on the toy problem:

    >>> import numpy as np
    >>> from ptlearn.envs import Toy
    >>> def at_random(states):
    ...     return np.full((len(states), 2), 0.5)
    >>> estimate = evaluate(at_random, Toy().log(subjects=25, steps=24))
    >>> estimate.lower < 0 < estimate.upper
    True

    A function can be set against the logged care, which here is the same thing:

    >>> difference = evaluate(at_random, Toy().log(subjects=25, steps=24), against="logged")
    >>> difference.lower < 0 < difference.upper
    True
    """
    gamma = gamma_for([policy], check_data(data), gamma)
    check_choice("method", method, [DOUBLY_ROBUST, IPW])
    if isinstance(against, str) and against != LOGGED:
        raise DataError(f'against must be a policy, a function of states or "{LOGGED}", not {against!r}.')
    show_units(unit_notes([policy, against], data))
    estimator = _estimator(data, gamma, method)
    if policy is None:  # which an estimator would take for the logged care
        raise DataError(NO_POLICY)
    if against is None:
        estimate, warnings = estimator.value_with_warnings(policy, gamma)
    else:
        found = estimator.compare(policy, None if isinstance(against, str) else against, gamma, data_warnings(data))
        estimate, warnings = found.gain, found.warnings
    show_units(each.message for each in warnings if each.kind == "poor_overlap")
    return users_way_up(estimate, data.minimise)


def gamma_for(policies: Sequence[object], data: Trajectories, given: Gamma | None) -> Gamma:
    own = {each.gamma for each in policies if isinstance(each, Policy)}
    if given is None and len(own) > 1:
        raise DataError(f"The policies were fitted with unlike gammas, {sorted(map(str, own))}. Give one as gamma.")
    if given is None:
        return own.pop() if own else 1.0 if data.conventions.survival else DEFAULT_GAMMA
    return given


def check_named(argument: str, policies: Any) -> None:
    if not isinstance(policies, Mapping):
        raise DataError(f'{argument} maps names to policies, as in {{"guideline": advise}}, not {policies!r}.')
    if LOGGED_CARE in policies:
        raise DataError(f"The table has a row for the {LOGGED_CARE} already. Give that one of {argument} another name.")


def evaluate_logged_care(data: Trajectories, gamma: Gamma) -> Estimate:
    """The same value for the care that was logged."""
    return users_way_up(_estimator(data, gamma).value(None, gamma), data.minimise)


def beside_logged_care(
    policy: Policy, data: Trajectories, gamma: Gamma
) -> tuple[Estimate, Estimate, Estimate, list[Notice]]:
    """The policy's value, the logged care's, the gain, and the warnings about the data."""
    warnings = data_warnings(data) + [Notice("other_units", note) for note in unit_notes([policy], data)]
    found = _estimator(data, gamma).compare(policy, None, gamma, warnings)
    value, logged = (users_way_up(each, data.minimise) for each in (found.value, found.baseline))
    return value, logged, found.gain, found.warnings


def gain_over(
    policy: Policy, other: Policy | TargetPolicy, data: Trajectories, gamma: Gamma
) -> tuple[Estimate, list[Notice]]:
    """The gain, which is positive where `policy` is better, and the warnings about it."""
    warnings = data_warnings(data) + [Notice("other_units", note) for note in unit_notes([other], data)]
    found = _estimator(data, gamma).compare(policy, other, gamma, warnings)
    return found.gain, found.warnings


def _estimator(data: Trajectories, gamma: Gamma, method: str = DOUBLY_ROBUST) -> ValueEstimator:
    horizon_of(gamma).check(check_data(data))
    if method == IPW and isinstance(horizon_of(gamma), Average):
        raise DataError('method="ipw" follows subjects from their first states, so it has no long-run average.')
    return value_estimator(data, method)
