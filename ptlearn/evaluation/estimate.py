"""A policy's value with an interval, without a simulator."""

from ptlearn.checks.registry import data_warnings
from ptlearn.data.actions import TargetPolicy
from ptlearn.data.horizon import DEFAULT_GAMMA, Gamma, horizon_of
from ptlearn.data.trajectories import Trajectories, check_data
from ptlearn.errors import DataError, Notice
from ptlearn.ope.choice import value_estimator
from ptlearn.ope.estimator import ValueEstimator
from ptlearn.ope.interval import Estimate, users_way_up
from ptlearn.policy import Policy
from ptlearn.policy.inputs import show_units
from ptlearn.policy.target import NO_POLICY, unit_notes

LOGGED = "logged"


def evaluate(
    policy: Policy | TargetPolicy,
    data: Trajectories,
    gamma: Gamma | None = None,
    against: Policy | TargetPolicy | str | None = None,
) -> Estimate:
    """The value of following `policy` from the subjects' first states, or its difference from another's.

        value = mean over subjects of E[sum_t gamma^t r_t | the subject's first state]

    It is estimated from the log by a forest and a linear model, and owes nothing to the policy's own Q.
    A glucose log that was read with a sensitivity is replayed instead.

    Args:
        policy: a `Policy`, or a function from states (m, d) to probabilities (m, actions) in the order of
            `data.action_labels`. Where the data mark actions as not available, it chooses among the others.
        data: should be new to the policy; on its own training data the value is too high. See `assess`.
            Glucose in another unit than the policy's is converted, with a warning. Other such units are refused.
        gamma: by default the policy's own, or 0.9 for a function. With 1 the value is the total of a stay, and with
            "average" it is the long-run reward per step.
        against: another policy or function, or "logged" for the logged care. The result is then the value of
            `policy` less that one's. The two share their subjects, so much of their noise cancels.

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
    gamma = getattr(policy, "gamma", DEFAULT_GAMMA) if gamma is None else gamma
    if isinstance(against, str) and against != LOGGED:
        raise DataError(f'against must be a policy, a function of states or "{LOGGED}", not {against!r}.')
    show_units(unit_notes([policy, against], check_data(data)))
    estimator = _estimator(data, gamma)
    if policy is None:  # which an estimator would take for the logged care
        raise DataError(NO_POLICY)
    if against is None:
        return users_way_up(estimator.value(policy, gamma), data.minimise)
    baseline = None if isinstance(against, str) else against
    return users_way_up(estimator.compare(policy, baseline, gamma, data_warnings(data)).gain, data.minimise)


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


def _estimator(data: Trajectories, gamma: Gamma) -> ValueEstimator:
    horizon_of(gamma).check(check_data(data))
    return value_estimator(data)
