"""Figures for the terminal and for `metrics.json`."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np

from ptlearn.envs import Simulator
from ptlearn.errors import Notice, counted, printable
from ptlearn.evaluation.rollout import rollout
from ptlearn.nn.linear import LinearModel
from ptlearn.policy import Policy
from ptlearn.policy.adviser import space_of
from ptlearn.policy.guards.limits import Limit


def simulate(policy: Policy, simulator: Simulator, subjects: int, seed: int) -> dict[str, Any]:
    """The policy's score on fresh subjects, beside the bare policy's and the logging policy's."""
    rng = np.random.default_rng(seed)
    gives_amounts = space_of(policy).is_continuous and simulator.dose_limits
    care = (lambda states: simulator.logging_doses(states, rng).amounts) if gives_amounts else simulator.logging_policy
    learned, logged = (rollout(each, simulator, subjects, seed=seed) for each in (policy, care))
    is_guarded = len(policy.actor.guards) > len(policy.actor.guards_of(Limit)) and "rule" not in policy.details
    bare = rollout(_bare(policy), simulator, subjects, seed=seed) if is_guarded else learned
    return {
        "utility": learned.utility,
        "utility_error": learned.utility_error,
        "episode_return": learned.episode_return,
        "bare_utility": bare.utility,
        "bare_episode_return": bare.episode_return,
        "logged_utility": logged.utility,
        "logged_utility_error": logged.utility_error,
        "logged_episode_return": logged.episode_return,
    }


def _bare(policy: Policy) -> Policy:
    """Also without Q's uncertainty, which is half the cost of scoring a state, and which only a guard reads."""
    bare = policy.bare()
    if isinstance(bare.actor.q, LinearModel):
        bare.actor.q.covariance = bare.actor.q.covariance[:0, :0]
    return bare


def print_scores(metrics: dict[str, Any]) -> None:
    for key, name in (("utility", "Utility (mean reward per step)"), ("episode_return", "Reward per episode")):
        if key in metrics:
            print(f"{name}: {metrics[key]:.3f}; the logging policy gets {metrics['logged_' + key]:.3f}")
    if "utility" in metrics:
        print(f"Without its guards, the policy's utility is {metrics['bare_utility']:.3f}.")
        print("Higher is better.")


def print_selection(policy: Policy) -> None:
    """The choice among candidates and, unless a warning says it, how often that overrules the fit."""
    if (selection := policy.details.get("selection")) and selection["candidates"]:
        print(
            f"Chosen among {counted(len(selection['candidates']), 'candidate')}: {selection['chosen']}. "
            f"{selection['reason']}"
        )
    found = policy.details.get("gave_way")
    if found and found["share"] >= 0.01 and found["reason"] not in dict(policy.warnings):
        print(f"In {found['share']:.0%} of states the fit gives way to a more usual action, for too little evidence.")


def print_memory(policy: Policy) -> None:
    if len(policy.memory):
        print("The policy remembers:", *policy.memory.names, sep="\n  ")
    elif "memory" in policy.details and policy.conventions.planned:
        print("A policy that adjusts doses has no memory, so memory=true changed nothing.")
    elif "memory" in policy.details:
        print("Nothing in the past was found to predict more than the state does, so the policy has no memory.")


def print_warnings(warnings: Iterable[Notice]) -> None:
    for kind, message in warnings:
        print(textwrap.fill(f"Warning ({kind}): {printable(message)}", 120, subsequent_indent="  "))
