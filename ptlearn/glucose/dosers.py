"""Policies and functions as the givers of doses in a replay."""

import numpy as np
import torch

from ptlearn.data.actions import TargetPolicy, draw
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError
from ptlearn.glucose.insulin import NEVER_A_DOSE_AT, glycaemic_reward
from ptlearn.glucose.replay import Doser, Replay
from ptlearn.ope.estimator import Target
from ptlearn.policy import Policy
from ptlearn.policy.guards.adjustment import Proximal
from ptlearn.policy.target import Follower, are_doses, as_output, as_target, target_on


def doser_for(policy: Target, data: Trajectories, replay: Replay, replays: int) -> Doser:
    """Where the log holds planned doses, a function gives the amounts to take instead."""
    if isinstance(policy, Policy) or not data.conventions.planned:
        return _PolicyDoser(policy, data, replay, replays)

    def doses(_: int, states: np.ndarray) -> np.ndarray:
        flat = states.reshape(-1, states.shape[-1])
        amounts = as_output(policy(flat.copy()), (len(flat), 1))
        if not are_doses(amounts, len(flat)) or (amounts < 0).any():
            raise DataError(
                "With adjust=true, a function gives the dose to take, at least 0, for each state: shape (m,)."
            )
        return amounts.reshape(states.shape[:2])

    return doses


def calculator_of(policy: Target, state_names: list[str]) -> TargetPolicy | None:
    """The baseline that a policy which adjusts doses was held near, as a function of states with these names."""
    if not isinstance(policy, Policy) or policy.state_names != state_names:
        return None
    glucose = state_names.index("glucose")
    for guard in policy.actor.guards_of(Proximal):

        @torch.no_grad()
        def dose(states: np.ndarray, guard: Proximal = guard) -> np.ndarray:
            return guard.dose(guard.weights.new_tensor(states))[:, 0].cpu().numpy() * (
                states[:, glucose] > NEVER_A_DOSE_AT
            )

        return dose
    return None


class _PolicyDoser:
    """Draws a policy's doses through one run of a replay. A level is given as the policy's `dose` would have it."""

    def __init__(self, policy: Target, data: Trajectories, replay: Replay, replays: int) -> None:
        self.follows = np.tile(replay.follows, replays)
        self.everyone = np.arange(self.follows.shape[1])
        target, self.has_own_amounts = None, False
        if isinstance(policy, Policy) and data.conventions.planned:  # the log then has no levels to share
            target, self.has_own_amounts = as_target(policy, data.state_names, policy.action_labels), True
        elif isinstance(policy, Policy):
            self.has_own_amounts = policy.dose_cuts == data.dose_cuts
        self.follower = Follower(target or target_on(policy, data), len(self.everyone))
        self.amounts = np.array(data.action_amounts)
        self.glucose_column = replay.columns["glucose"]
        self.draws = not data.conventions.planned  # a person takes the advised change
        self.rng = np.random.default_rng(0)
        self.last: tuple[np.ndarray, np.ndarray] | None = None  # states, and the levels given in them

    def __call__(self, step: int, states: np.ndarray) -> np.ndarray:
        flat = states.reshape(len(self.everyone), -1)
        if self.last is not None:
            self.follower.note(self.everyone, *self.last, glycaemic_reward(flat[:, self.glucose_column]))
        self.follower.past *= self.follows[step, :, None]
        chances = self.follower.ask(self.everyone, flat.copy())
        levels = draw(chances, self.rng)[0] if self.draws else chances.argmax(1)
        self.last = flat, levels
        own = self.has_own_amounts
        doses = self.follower.amounts(self.everyone, flat)[self.everyone, levels] if own else self.amounts[levels]
        return doses.reshape(states.shape[:2])
