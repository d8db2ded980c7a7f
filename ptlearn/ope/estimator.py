"""What every way of valuing a policy from a log gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from ptlearn.data.actions import TargetPolicy
from ptlearn.data.horizon import Gamma
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import Notice
from ptlearn.ope.interval import Estimate
from ptlearn.ope.valuation import Valuation
from ptlearn.policy import Policy

Target = Policy | TargetPolicy


class HeldOutRows(NamedTuple):
    """A log, with what a policy that never saw each row would have done there."""

    subjects: np.ndarray
    states: np.ndarray  # scaled
    actions: np.ndarray
    offered: np.ndarray  # (N, actions)
    probabilities: np.ndarray  # (N, actions)
    surprises: np.ndarray  # r + gamma V(s') - V(s), for the behaviour policy's V


class Standing(NamedTuple):
    """Of a further policy in a comparison."""

    value: Estimate
    gain: Estimate  # over the behaviour policy
    lead: Estimate  # of the comparison's own policy over this one
    effective_subjects: float | None = None
    weights: np.ndarray | None = None  # with which its value leans on each row


@dataclass(frozen=True)
class Comparison:
    """Of rewards, so higher is better. Where a warning forbids a claim, the gain's interval holds 0."""

    value: Estimate
    baseline: Estimate
    gain: Estimate
    warnings: list[Notice]
    caveats: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    rows: HeldOutRows | None = None  # where departures from the behaviour policy are worth a check of their own
    others: dict[str, Standing] = field(default_factory=dict)
    weights: tuple[np.ndarray, np.ndarray] | None = None  # with which the value and the baseline lean on each row


class ValueEstimator:
    """Values policies on one log. As a policy, None stands for the behaviour policy."""

    def __init__(self, data: Trajectories) -> None:
        self.data = data

    def deal(self, folds: int, seed: int) -> np.ndarray:
        """A fold for each subject of `self.data`."""
        return np.random.default_rng(seed).permutation(self.data.n_subjects) % folds

    def valuation(self, policy: Target, gamma: Gamma) -> Valuation:
        """The value, with its influence function."""
        raise NotImplementedError

    def value(self, policy: Target | None, gamma: Gamma) -> Estimate:
        raise NotImplementedError

    def value_with_warnings(self, policy: Target, gamma: Gamma) -> tuple[Estimate, list[Notice]]:
        """Those on how well the log supports this policy."""
        return self.value(policy, gamma), []

    def compare(
        self,
        policy: Target,
        baseline: Target | None,
        gamma: Gamma,
        warnings: list[Notice],
        others: Mapping[str, Target] | None = None,
    ) -> Comparison:
        """None of them may have been fitted on these data. `warnings` are those that are known already."""
        raise NotImplementedError

    def held_out(
        self,
        policies: Sequence[Target],
        fold: np.ndarray,
        gamma: Gamma,
        warnings: list[Notice],
        others: Mapping[str, Sequence[Target]] | None = None,
    ) -> Comparison:
        """Against the behaviour policy, where policy k was fitted without the subjects whose `fold` is k.

        Each of the `others` is one policy, or one for each fold.
        """
        raise NotImplementedError


@runtime_checkable
class Judge(Protocol):
    """An `EffectModel` that brings an estimator of its own."""

    def value_estimator(self, data: Trajectories) -> ValueEstimator: ...
