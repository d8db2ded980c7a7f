"""The true values that intervals are held to. The end of follow-up is not terminal, so they run past the horizon."""

import copy
import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from benchmarks.outside import Sepsis
from ptlearn import Policy, PTLearning, rollout
from ptlearn.data.actions import TargetPolicy
from ptlearn.envs import GymSimulator, Simulator

_NEGLIGIBLE = 0.003  # the discount at which a rollout stops
_STEPS = 300_000  # of all the subjects of a rollout
_GYM_EPISODES = 100  # which are played one step at a time


class Inert(Simulator):
    """Another simulator whose logged actions are ignored, so that every true gain is 0."""

    def __init__(self, env: Simulator) -> None:
        self.env, self.state_names, self.action_labels = env, env.state_names, env.action_labels

    def reset(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.env.reset(n, rng)

    def step(
        self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.env.step(states, rng.integers(len(self.action_labels), size=len(actions)), rng)


@dataclass(kw_only=True)
class Watched(PTLearning):
    """Keeps the policies that `assess` fits."""

    fitted: list[Policy] = field(default_factory=list)

    def fit(self, *arguments: Any, **options: Any) -> Policy:
        self.fitted.append(super().fit(*arguments, **options))
        return self.fitted[-1]


def true_value(policy: Policy, env: Simulator, gamma: float, share: float = 1.0) -> float:
    """`share` scales the number of rollouts."""
    if isinstance(env, Sepsis):
        return _exact_value(policy.probabilities, env, gamma)
    env, subjects, steps = _unlimited(env, gamma)
    return rollout(policy, env, round(share * subjects), steps, gamma).value


def true_logged_value(env: Simulator, gamma: float) -> float:
    """From a long log, since some care is no function of the state."""
    if isinstance(env, Sepsis):
        return _exact_value(env.logging_policy, env, gamma)
    env, subjects, steps = _unlimited(env, gamma)
    data = env.log(2 * subjects, steps, seed=0)
    ages = np.arange(len(data)) - np.searchsorted(data.subjects, data.subjects)
    return float(data.rewards @ gamma**ages / data.n_subjects)


def _horizon(gamma: float) -> int:
    return math.ceil(math.log(_NEGLIGIBLE, gamma))


def _unlimited(env: Simulator, gamma: float) -> tuple[Simulator, int, int]:
    """The simulator without a time limit, and how many subjects and steps to play."""
    steps = _horizon(gamma)
    if not isinstance(env, GymSimulator):
        return env, max(_STEPS // steps, 1500), steps
    unlimited: Any = copy.copy(env)
    unlimited.make = partial(unlimited.make, max_episode_steps=steps)
    return unlimited, _GYM_EPISODES, steps


def _exact_value(behaviour: TargetPolicy, env: Sepsis, gamma: float) -> float:
    probabilities = behaviour(env.columns)
    value = np.zeros(len(env.columns))
    for _ in range(_horizon(gamma)):
        value = (probabilities * env._backup(gamma * value)).sum(1)
    return float(env.start @ value)
