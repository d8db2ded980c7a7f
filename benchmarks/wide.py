"""One-step problems whose states have many columns, each of which matters a little."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression

from ptlearn import Trajectories
from ptlearn.data.actions import TargetPolicy
from ptlearn.envs import Simulator

Outcome = tuple[np.ndarray, np.ndarray, np.ndarray]


class Digits(Simulator):
    """scikit-learn's digits, guessed at random and told only right or wrong. Scores are on images not in the log."""

    state_names, action_labels, horizon = tuple(f"pixel{j}" for j in range(64)), tuple(range(10)), 1
    logged = 1300

    def __init__(self) -> None:
        images, digits = load_digits(return_X_y=True)
        order = np.random.default_rng(0).permutation(len(digits))
        self.images, self.digits = images[order], digits[order]
        self.digit_of = {image.tobytes(): digit for image, digit in zip(self.images, self.digits, strict=True)}

    def reset(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return np.resize(self.images[self.logged :], (n, 64))

    def step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> Outcome:
        return states, 1.0 * (self.optimum(states).argmax(1) == actions), np.ones(len(states), dtype=bool)

    def optimum(self, states: np.ndarray) -> np.ndarray:
        return np.eye(10)[[self.digit_of[image.tobytes()] for image in states]]

    def log(self, subjects: int = 1300, steps: int = 1, seed: int = 0) -> Trajectories:
        guesses = np.random.default_rng(seed).integers(10, size=(subjects, 1))
        states = np.repeat(self.images[:subjects, None], 2, 1)
        right = 1.0 * (guesses == self.digits[:subjects, None])
        return Trajectories.from_arrays(states, guesses, right, np.ones(subjects), state_names=self.state_names)


class Dense(Simulator):
    """768 columns, like an embedding of a note: the k-th direction has variance 1 / k, and each adds to the effects."""

    state_names, action_labels, horizon = tuple(f"x{j}" for j in range(768)), tuple(range(4)), 1

    def __init__(self) -> None:
        rng = np.random.default_rng(0)
        self.mixing = np.linalg.qr(rng.normal(size=(768, 768)))[0] / np.sqrt(np.arange(1, 769))[:, None]
        self.effects = rng.normal(size=(768, 4)) / np.sqrt(np.square(self.mixing).sum())

    def reset(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(size=(n, 768)) @ self.mixing

    def step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> Outcome:
        means = (states @ self.effects)[np.arange(len(states)), actions]
        return states, means + rng.normal(size=len(states)), np.ones(len(states), dtype=bool)

    def optimum(self, states: np.ndarray) -> np.ndarray:
        return np.eye(4)[(states @ self.effects).argmax(1)]


def logistic_for_each_action(data: Trajectories) -> TargetPolicy:
    """For rewards of 0 and 1."""
    taken = [data.actions == action for action in range(len(data.action_labels))]
    models = [LogisticRegression(max_iter=2000).fit(data.states[rows], data.rewards[rows]) for rows in taken]
    return lambda states: np.eye(len(models))[np.argmax([each.decision_function(states) for each in models], 0)]


WIDE: dict[str, type[Simulator]] = {"digits": Digits, "dense": Dense}
