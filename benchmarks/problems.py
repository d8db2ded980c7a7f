"""The test bed: the shipped simulators, and others of their kinds that keep the default from fitting only those."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy import linspace

from benchmarks.hidden import HIDDEN, Hidden
from benchmarks.optimum import optimal_policy
from benchmarks.outside import OUTSIDE
from benchmarks.rough import ROUGH
from benchmarks.wide import WIDE
from ptlearn.data.actions import TargetPolicy
from ptlearn.envs import SIMULATORS, IntensiveCare, Simulator
from ptlearn.envs.simulator import near

Outcome = tuple[np.ndarray, np.ndarray, np.ndarray]


def _continuing(rewards: np.ndarray, *columns: np.ndarray) -> Outcome:
    return np.column_stack(columns), rewards, np.zeros(len(rewards), dtype=bool)


class Insulin(Simulator):
    """Ten doses, a steep penalty for lows, and a sliding scale that ignores the insulin still active."""

    state_names, action_labels, horizon = ("glucose", "active", "carbs"), tuple(range(10)), 40

    def reset(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return np.column_stack([rng.normal(170, 35, n), rng.uniform(0, 3, n), np.zeros(n)])

    def step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> Outcome:
        (glucose, active, carbs), n = states.T, len(states)
        after = np.clip(30 + 0.88 * glucose + 0.5 * carbs - 4 * active - 2 * actions + rng.normal(0, 8, n), 30, 450)
        rewards = -(np.maximum(after - 140, 0) ** 1.35 + np.maximum(80 - after, 0) ** 2) / 30
        return _continuing(rewards, after, 0.6 * active + actions, (rng.random(n) < 0.25) * rng.uniform(20, 80, n))

    def logging_policy(self, states: np.ndarray) -> np.ndarray:
        return 0.97 * near((states[:, 0] - 140) / 40, 10, 0.7) + 0.003


class Chemotherapy(Simulator):
    """A saturating effect, toxicity that builds up, and a logger who never gives the highest doses."""

    state_names, action_labels, horizon = ("tumour", "toxicity", "drug"), tuple(range(6)), 40

    def reset(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return np.column_stack([rng.uniform(1, 4, n), rng.uniform(0, 0.5, n), np.zeros(n)])

    def step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> Outcome:
        (tumour, toxicity, drug), n = states.T, len(states)
        tumour = np.maximum(0.9 * tumour + 0.4 - 0.3 * tumour * drug / (3 + drug) + rng.normal(0, 0.15, n), 0)
        toxicity = 0.8 * toxicity + 0.02 * drug + 0.012 * actions**2 + rng.normal(0, 0.05, n)
        rewards = -tumour - 4 * np.maximum(toxicity - 0.8, 0) ** 2 + rng.normal(0, 0.3, n)
        return _continuing(rewards, tumour, toxicity, 0.5 * drug + actions)

    def logging_policy(self, states: np.ndarray) -> np.ndarray:
        return near(0.5 * states[:, 0] - states[:, 1], 6, 0.7)


class Adherence(Simulator):
    """A yes-or-no reward, reminders whose cost is all delayed, and nine useless columns of twelve."""

    state_names, action_labels, horizon = tuple(f"x{j}" for j in range(12)), (0, 1), 40

    def reset(self, n: int, rng: np.random.Generator) -> np.ndarray:
        useless = rng.normal(size=(n, 6)) * np.logspace(-3, 3, 6)
        return np.column_stack([rng.random(n), rng.normal(size=n), rng.random((n, 4)) < 0.5, useless])

    def step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> Outcome:
        (burden, stress, evening), n = states.T[:3], len(states)
        logit = 0.5 - 1.5 * burden - 0.3 * stress + actions * (0.2 + 1.2 * evening - 0.8 * stress)
        rewards = 1.0 * (rng.random(n) < 1 / (1 + np.exp(-logit)))
        fresh = self.reset(n, rng)
        useless = np.hstack([states[:, 3:4], fresh[:, 4:6], 0.8 * states[:, 6:] + 0.6 * fresh[:, 6:]])
        return _continuing(
            rewards, 0.8 * burden + 0.1 * actions, 0.6 * stress + 0.8 * fresh[:, 1], fresh[:, 2], useless
        )


class Mood(Simulator):
    """Four messages whose effects bend with mood, under heavy-tailed noise."""

    state_names, action_labels, horizon = tuple(f"x{j}" for j in range(7)), tuple(range(4)), 40

    def reset(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return np.column_stack([rng.normal(size=n), rng.random(n), rng.random((n, 2)) < 0.4, rng.normal(size=(n, 3))])

    def step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> Outcome:
        (mood, habit, busy), n = states.T[:3], len(states)
        effect = np.choose(actions, [0, -np.tanh(2 * mood), 1.2 * np.exp(-(mood**2)) - 0.4, 0.5 * mood])
        effect = effect * (1 - 0.8 * busy) - 0.3 * busy * (actions > 0)
        rewards = 30 * (effect + habit + 0.3 * mood + 0.7 * rng.standard_t(4, n))
        mood = 0.7 * mood + 0.2 * effect + rng.normal(0, 0.7, n)
        habit = 0.85 * habit + 0.08 * (actions == 3) + 0.04 + rng.normal(0, 0.05, n)
        return _continuing(rewards, mood, habit, self.reset(n, rng)[:, 2:])


class MixedCare(IntensiveCare):
    """No column is one cause, only survival pays, and the logger is nearly perfect."""

    mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(50, 50)))[0]

    def reset(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return super().reset(n, rng) @ self.mixing

    def step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> Outcome:
        after, rewards, terminals = IntensiveCare().step(states @ self.mixing.T, actions, rng)
        return after @ self.mixing, np.maximum(rewards, 0), terminals

    def ideal_doses(self, states: np.ndarray) -> np.ndarray:
        return super().ideal_doses(states @ self.mixing.T)

    def logging_policy(self, states: np.ndarray) -> np.ndarray:
        return 0.5 * super().logging_policy(states) + 0.5 * _ideal_care(self)(states)


def _ideal_care(env: IntensiveCare) -> TargetPolicy:
    return lambda states: np.eye(25)[env.ideal_doses(states).round().astype(int) @ [5, 1]]


_PROBLEMS: dict[str, Callable[[], Simulator]] = {
    **OUTSIDE,
    **ROUGH,
    **WIDE,
    **HIDDEN,
    **SIMULATORS,
    "insulin": Insulin,
    "hidden_insulin": lambda: Hidden(Insulin(), [0, 2]),
    "hidden_chemotherapy": lambda: Hidden(Chemotherapy(), [0, 1]),
    "chemotherapy": Chemotherapy,
    "adherence": Adherence,
    "mood": Mood,
    "icu_mixed": MixedCare,
}
_GRIDS = {
    "toy": [linspace(-5, 5, 81)] * 2,
    "glucose12": [linspace(50, 160, 34), linspace(-5, 35, 25), linspace(55, 100, 24)],
    "dosing": [linspace(0.3, 4, 38), linspace(0, 7, 29), linspace(0.7, 1.3, 7)],
    "mobile": [linspace(0, 13000, 27), linspace(0, 1, 21), linspace(0, 1, 2)],
    "insulin": [linspace(30, 350, 49), linspace(0, 20, 21), linspace(0, 80, 9)],
    "chemotherapy": [linspace(0, 5, 21), linspace(0, 2.5, 26), linspace(0, 10, 16)],
    "adherence": [linspace(0, 1, 11), linspace(-4, 4, 25), linspace(0, 1, 2)],
    "mood": [linspace(-4, 4, 41), linspace(0, 1.2, 9), linspace(0, 1, 2)],
}


@cache
def reference(name: str) -> TargetPolicy:
    name = name.removeprefix("expert_")
    env = _PROBLEMS[name]()
    if hasattr(env, "optimum"):
        return env.optimum
    if name == "rehabilitation":
        return optimal_policy(env, [linspace(0, 1, 51), linspace(0, 1, 21)], gamma=0.99, draws=200)
    if isinstance(env, IntensiveCare):
        return _ideal_care(env)
    return optimal_policy(env, _GRIDS[name], draws=400 if name in ("mobile", "adherence", "mood") else 30)


def problem(name: str) -> Simulator:
    """With the prefix `expert_`, the logger is optimal nine times in ten: there is much to lose and little to gain."""
    env = _PROBLEMS[name.removeprefix("expert_")]()
    if name.startswith("expert_"):
        best, usual = reference(name), env.logging_policy
        vars(env)["logging_policy"] = lambda states: 0.9 * best(states) + 0.1 * usual(states)
    return env
