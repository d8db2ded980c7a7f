"""Sequential randomised trials, and backward Q-learning as the method to match on them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.rough import Outcome
from ptlearn import Trajectories, read_stages
from ptlearn.data.actions import TargetPolicy
from ptlearn.envs import Simulator


@dataclass
class Trial(Simulator):
    """Only the final outcome is seen. Treatment moves the severity, and what helps differs by stage."""

    stages: int = 2
    level: float = 0.0  # of the outcome, which must not matter
    binary: bool = False  # the outcome is survival

    state_names, action_labels, horizon = ("severity", "marker", "benefit", "stage"), ("a", "b"), 3

    def reset(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return np.column_stack([rng.normal(size=(n, 2)), np.zeros(n), np.ones(n)])

    def step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> Outcome:
        (severity, marker, benefit, stage), n, sign = states.T, len(states), 2 * actions - 1
        last = stage == self.stages
        helps = np.where(last, 0.6 * severity - 0.2, np.where(stage == 1, 0.5 * marker + 0.1, 0.2 - 0.5 * marker))
        benefit = benefit + sign * helps + rng.normal(0, 0.5, n)
        outcome = benefit - 0.5 * severity + rng.normal(0, 0.7, n)
        severity = 0.6 * severity - 0.3 * sign + rng.normal(0, 0.7, n)
        after = np.column_stack([severity, 0.5 * marker + rng.normal(0, 0.87, n), benefit, stage + 1])
        return after, last * (self.level + (outcome > 0 if self.binary else outcome)), last


@dataclass
class Responders(Simulator):
    """A yes-or-no response to the first treatment, and a second whose effect depends on both."""

    state_names, action_labels, horizon, stages = ("response", "earlier", "stage"), ("a", "b"), 2, 2

    def reset(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return np.column_stack([rng.choice([-1, 1], n), np.zeros(n), np.ones(n)])

    def step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> Outcome:
        (response, earlier, stage), n, sign = states.T, len(states), 2 * actions - 1
        outcome = -0.5 * earlier + sign * (0.25 + 0.5 * response + 0.5 * earlier) + rng.normal(size=n)
        responds = rng.random(n) < 1 / (1 + np.exp(-0.5 * response - 0.5 * sign))
        return np.column_stack([2 * responds - 1, sign, stage + 1]), (stage == 2) * outcome, stage == 2


TRIALS = {
    "two_stages": Trial(),
    "two_stages_near_30": Trial(level=30),
    "three_stages": Trial(stages=3),
    "three_stages_survival": Trial(stages=3, binary=True),
    "responders": Responders(),
}


def by_stages(log: Trajectories) -> Trajectories:
    """The same trial, written as a row a subject and read back."""
    stages, names = range(len(log) // log.n_subjects), log.state_names[:-1]
    states, actions, rewards = (
        each.reshape(log.n_subjects, len(stages), -1) for each in (log.states, log.actions, log.rewards)
    )
    wide = pd.DataFrame({f"{name}{k}": states[:, k, j] for k in stages for j, name in enumerate(names)})
    wide = wide.assign(**{f"given{k}": actions[:, k, 0] for k in stages}, outcome=rewards.sum(1))
    state = [[f"{name}{k}" for name in names] for k in stages]
    return read_stages(wide, state=state, action=[f"given{k}" for k in stages], reward="outcome")


def backward_q_learning(log: Trajectories) -> TargetPolicy:
    """From the last stage back: least squares on the state, for each action. The stage is the state's last column."""
    n_actions, stage = len(log.action_labels), log.states[:, -1].astype(int)
    weights = np.zeros((stage.max() + 2, n_actions, log.states.shape[1]))

    def terms(states: np.ndarray) -> np.ndarray:
        return np.column_stack([states[:, :-1], np.ones(len(states))])

    def q(states: np.ndarray) -> np.ndarray:
        return np.einsum("nak,nk->na", weights[states[:, -1].astype(int)], terms(states))

    for k in range(stage.max(), 0, -1):
        targets = log.rewards + ~log.terminals * q(log.next_states).max(1)
        for action in range(n_actions):
            rows = (stage == k) & (log.actions == action)
            weights[k, action] = np.linalg.lstsq(terms(log.states[rows]), targets[rows])[0]
    return lambda states: np.eye(n_actions)[q(states).argmax(1)]
