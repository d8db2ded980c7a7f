"""Problems that others wrote: a sepsis simulator, and Gymnasium's control tasks."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ptlearn.data.actions import TargetPolicy, draw
from ptlearn.data.trajectories import Trajectories
from ptlearn.envs import GymSimulator, Simulator
from ptlearn.envs.simulator import Step

_PHYSICIAN_SLIPS = 0.05
_PHYSICIAN_GAMMA = 0.99


def sepsis_file() -> Path:
    return Path(os.environ.get("PTLEARN_TEST_DATA", "")) / "sepsis_simulator" / "mdp.npz"


class Sepsis(Simulator):
    """Oberst and Sontag's (2019) simulator, from its published transition matrices. Treatment is at random."""

    state_names = ("heart", "pressure", "oxygen", "glucose", "antibiotics", "vasopressors", "ventilation", "diabetes")
    action_labels = tuple(range(8))
    horizon = 20

    def __init__(self) -> None:
        with np.load(sepsis_file()) as mdp:
            self.columns = mdp["columns"].astype(float)
            self.start, self.terminal, self.reward = mdp["start"], mdp["terminal"], mdp["reward"]
            pairs = mdp["state"].astype(int) * 8 + mdp["action"]
            shape = (8 * len(self.columns), len(self.columns))
            self.moves = sparse.csr_matrix((mdp["probability"], (pairs, mdp["next_state"])), shape)
        self.place = 8 ** np.arange(8)
        self.order = np.argsort(self.columns @ self.place)
        value = np.zeros(len(self.columns))
        for _ in range(1000):
            q = self._backup(_PHYSICIAN_GAMMA * value)
            value = q.max(1)
        self.best = q.argmax(1)

    def _backup(self, value: np.ndarray) -> np.ndarray:
        return (self.moves @ (self.reward + value * ~self.terminal)).reshape(-1, 8)

    def _index(self, states: np.ndarray) -> np.ndarray:
        return self.order[np.searchsorted(self.columns @ self.place, states @ self.place, sorter=self.order)]

    def reset(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.columns[rng.choice(len(self.start), n, p=self.start / self.start.sum())]

    def step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:  # type: ignore[override]
        after, _ = draw(self.moves[self._index(states) * 8 + actions].toarray(), rng)
        return self.columns[after], self.reward[after], self.terminal[after]

    def optimum(self, states: np.ndarray) -> np.ndarray:
        return np.eye(8)[self.best[self._index(states)]]

    def exact_return(self, behaviour: TargetPolicy) -> float:
        """The expected undiscounted return of a stay."""
        probabilities = behaviour(self.columns)
        value = np.zeros(len(self.columns))
        for _ in range(self.horizon):
            value = (probabilities * self._backup(value)).sum(1)
        return float(self.start @ value)


class SepsisPhysician(Sepsis):
    """Their physician takes the optimal action 95% of the time."""

    def logging_policy(self, states: np.ndarray) -> np.ndarray:
        return np.where(self.optimum(states), 1 - _PHYSICIAN_SLIPS, _PHYSICIAN_SLIPS / 7)


class MixedControl(GymSimulator):
    """Each logged episode follows a controller, but acts at random for its own share of the steps, from 0 to 1."""

    def __init__(
        self, name: str, controller: Callable[[np.ndarray], np.ndarray], expert: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        super().__init__(name)
        self.controller = controller
        self.expert = expert

    def optimum(self, states: np.ndarray) -> np.ndarray:
        """A good controller, not a proven optimum."""
        return np.eye(len(self.action_labels))[self.expert(states)]

    def log(self, subjects: int = 100, steps: int = 36, seed: int = 0) -> Trajectories:
        rng = np.random.default_rng(seed)
        episodes = [list(self._episode(slips, steps, rng)) for slips in rng.random(subjects)]
        played = Step(*map(np.concatenate, zip(*(step for episode in episodes for step in episode), strict=True)))
        rows: dict[str, Any] = played._asdict() | {"subjects": np.repeat(np.arange(subjects), list(map(len, episodes)))}
        return Trajectories(**rows, state_names=list(self.state_names), action_labels=list(self.action_labels))

    def _episode(self, slips: float, steps: int, rng: np.random.Generator) -> Iterator[Step]:
        n = len(self.action_labels)
        return self.play(lambda states: (1 - slips) * np.eye(n)[self.controller(states)] + slips / n, 1, steps, rng)


def _balance(states: np.ndarray) -> np.ndarray:
    return (states @ [0.02, 0.1, 1, 0.5] > 0).astype(int)


def _follow_the_lean(states: np.ndarray) -> np.ndarray:
    """Ignores how fast the pole moves, so it swings ever wider."""
    return (states[:, 2] > 0).astype(int)


def _pump(states: np.ndarray) -> np.ndarray:
    return 2 * (states[:, 5] > 0)


def _pump_both_links(states: np.ndarray) -> np.ndarray:
    return 2 * (states[:, 5] - 2 * states[:, 4] > 0)


def _rock(states: np.ndarray) -> np.ndarray:
    return 2 * (states[:, 1] >= 0)


def _rock_early(states: np.ndarray) -> np.ndarray:
    """Starts towards the nearer slope, and turns back from the left one before it has stopped."""
    position, speed = states.T
    return 2 * np.where(speed == 0, position < -0.49, speed > -0.1 * np.maximum(-0.75 - position, 0))


OUTSIDE: dict[str, Callable[[], Simulator]] = {
    "sepsis_physician": SepsisPhysician,
    "sepsis_random": Sepsis,
    "cartpole": lambda: MixedControl("CartPole-v1", _balance, _balance),
    "cartpole_poor": lambda: MixedControl("CartPole-v1", _follow_the_lean, _balance),
    "acrobot": lambda: MixedControl("Acrobot-v1", _pump, _pump_both_links),
    "mountaincar": lambda: MixedControl("MountainCar-v0", _rock, _rock_early),
}
