"""Scoring a policy on a simulator."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ptlearn.data.actions import TargetPolicy, usual_amounts
from ptlearn.data.dose_grid import Doses
from ptlearn.data.horizon import Gamma, horizon_of
from ptlearn.envs.simulator import Simulator, Step
from ptlearn.errors import DataError, check_count, check_gamma
from ptlearn.policy import Policy
from ptlearn.policy.adviser import space_of
from ptlearn.policy.target import Follower, are_doses, as_output, as_probabilities, as_target


class Score(NamedTuple):
    """How a policy did on a simulator."""

    utility: float  # mean reward per step
    utility_error: float  # its standard error
    value: float  # mean discounted sum of rewards over the steps played
    episode_return: float  # mean plain sum of rewards


def rollout(
    policy: Policy | TargetPolicy,
    env: Simulator,
    subjects: int = 1000,
    steps: int | None = None,
    gamma: Gamma = 0.9,
    seed: int = 0,
) -> Score:
    """Score a policy by treating fresh subjects of a simulator.

        utility = (sum of all rewards) / (number of steps played)
        value   = mean over subjects of sum_t gamma^t r_t

    Args:
        policy: a `Policy`, or a function from states (m, d) to probabilities (m, actions) in the order of
            `env.action_labels`. Actions are drawn from the probabilities. Where the simulator takes amounts, a policy
            of doses draws them from its density, and a function may return them, (m,).
        env: the simulator.
        subjects: how many to treat; at least 2.
        steps: the most decisions for each; by default the simulator's horizon.
        gamma: the discount of `value`, whatever the policy's own is. With "average", `value` is per step.
        seed: for the subjects and the draws of actions.

    Returns:
        `utility` with its standard error `utility_error`, `value`, and the mean undiscounted `episode_return`.

    >>> from ptlearn.envs import Glucose12
    >>> def always_treatment_10(states):
    ...     return np.tile(np.arange(1, 13) == 10, (len(states), 1)).astype(float)
    >>> round(rollout(always_treatment_10, Glucose12()).utility)
    4
    """
    check_gamma(gamma)
    check_count("subjects", subjects, 2)
    check_count("seed", seed, 0)
    totals, values, lengths = np.zeros((3, subjects))
    # A stream of its own, so that no subject repeats one that `env.log` drew from the same seed.
    rng = np.random.default_rng([seed, 1])
    steps = env.horizon if steps is None else steps
    for t, step in enumerate(_play(policy, env, subjects, steps, rng)):
        totals[step.subjects] += step.rewards
        values[step.subjects] += horizon_of(gamma).weight_at(t, steps) * step.rewards
        lengths[step.subjects] += 1
    utility = totals.sum() / lengths.sum()
    # Utility is a ratio of two means over subjects, so its error comes from the delta method.
    error = (totals - utility * lengths).std(ddof=1) / lengths.mean() / np.sqrt(subjects)
    return Score(float(utility), float(error), float(values.mean()), float(totals.mean()))


def _play(
    policy: Policy | TargetPolicy, env: Simulator, subjects: int, steps: int, rng: np.random.Generator
) -> Iterator[Step]:
    target = as_target(policy, env.state_names, env.action_labels, _amounts_to_match(policy, env))
    if not isinstance(policy, Policy):
        yield from env.play(
            partial(_doses_or_probabilities, policy, env) if env.dose_limits else target, subjects, steps, rng
        )
        return
    gives_doses = bool(policy.dose_cuts and policy.action_amounts and env.dose_limits)
    follower = Follower(target, subjects)
    note = follower.note_doses if gives_doses else follower.note
    last: Step | None = None

    def treat(states: np.ndarray) -> np.ndarray | Doses:
        running = np.arange(len(states)) if last is None else _still_running(last, states)
        return follower.draw_doses(running, states, rng) if gives_doses else follower.ask(running, states)

    for step in env.play(treat, subjects, steps, rng):
        if len(policy.memory):
            last = step
            note(step.subjects, step.states, step.actions, step.rewards)
        yield step


def _amounts_to_match(policy: Policy | TargetPolicy, env: Simulator) -> list[float] | None:
    """On a simulator of whole doses, a continuous one is rounded up or down at random."""
    if not (isinstance(policy, Policy) and space_of(policy).is_continuous):
        return None
    amounts = usual_amounts(env.action_labels, None, np.zeros(0), None)
    if amounts is None:
        raise DataError(f"The policy gives amounts, and the simulator's actions are {list(env.action_labels)}.")
    return amounts


def _doses_or_probabilities(function: TargetPolicy, env: Simulator, states: np.ndarray) -> np.ndarray | Doses:
    shape = len(states), len(env.action_labels)
    output = as_output(function(states), shape)
    return Doses(output, np.ones(len(states))) if are_doses(output, len(states)) else as_probabilities(output, shape)


def _still_running(last: Step, states: np.ndarray) -> np.ndarray:
    """Whose states these are. An episode can also be cut short with no terminal state, which only its absence shows."""
    going = np.flatnonzero(~last.terminals)
    if len(going) == len(states):
        return last.subjects[going]
    remaining = iter(going.tolist())
    rows = [next((row for row in remaining if (last.next_states[row] == state).all()), -1) for state in states]
    if -1 in rows:
        raise DataError("A policy with memory needs a simulator whose `play` keeps its subjects in order.")
    return last.subjects[rows]
