"""Families of problems whose dynamics, stakes, logger and size are drawn at random. Loggers are cautious and noisy."""

from dataclasses import replace

import numpy as np

from ptlearn import Trajectories
from ptlearn.data.actions import TargetPolicy
from ptlearn.envs import Simulator
from ptlearn.envs.simulator import near

Outcome = tuple[np.ndarray, np.ndarray, np.ndarray]

_RULES, _KEPT, _TRIED_ON, _GENERATIONS = 60, 10, 40, 8  # of the cross-entropy search for a good rule
_LEAST_GAP = 0.4  # between the care and the rule, in standard deviations of a subject's total


class Drawn(Simulator):
    subjects: int
    steps: int
    gamma = 0.9
    records_propensities = False

    def optimum(self, states: np.ndarray) -> np.ndarray:
        """A good rule, and not always the best one."""
        raise NotImplementedError

    def sample(self, seed: int, subjects: int = 0, steps: int = 0) -> Trajectories:
        data = self.log(subjects or self.subjects, steps or self.steps, seed)
        return data if self.records_propensities else replace(data, propensities=None)

    def _draw_size(self, rng: np.random.Generator, fewest: int, most: int) -> None:
        self.subjects = round(np.exp(rng.uniform(np.log(fewest), np.log(most))))
        self.steps = int(rng.integers(20, 41))
        self.records_propensities = rng.random() < 0.25


class Dosed(Drawn):
    """The good rule is linear in the state. The care gives a part of its dose, and overlooks one column."""

    rule: np.ndarray
    care: np.ndarray

    def _draw_care(self, rng: np.random.Generator) -> None:
        self.typical = self.reset(1000, rng)
        self.rule = self._search(rng)
        self.care = self.rule * rng.uniform(0.3, 0.7)
        self.care[rng.integers(2, len(self.care))] = 0
        self.spread = len(self.action_labels) * rng.uniform(0.08, 0.18)
        self.slips = rng.choice([0.0, 0.003, 0.01])

    def _terms(self, states: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(states)), (states - self.typical.mean(0)) / self.typical.std(0)])

    def _doses(self, aims: np.ndarray) -> np.ndarray:
        return aims.round().clip(0, len(self.action_labels) - 1).astype(int)

    def _search(self, rng: np.random.Generator) -> np.ndarray:
        levels = len(self.action_labels)
        mean, spread = np.eye(len(self.state_names) + 1)[0] * levels / 3, np.full(len(self.state_names) + 1, levels / 5)
        for _ in range(_GENERATIONS):
            rules = rng.normal(mean, spread, (_RULES, len(mean)))
            states, totals, alive = np.tile(self.reset(_TRIED_ON, rng), (_RULES, 1)), 0.0, 1.0
            for _ in range(self.horizon):
                doses = self._doses((self._terms(states) * rules.repeat(_TRIED_ON, 0)).sum(1))
                states, rewards, ends = self.step(states, doses, rng)
                totals, alive = totals + alive * rewards, alive * ~ends
            best = rules[np.argsort(-np.reshape(totals, (_RULES, -1)).mean(1))[:_KEPT]]
            mean, spread = best.mean(0), best.std(0) + levels / 100
        return mean

    def optimum(self, states: np.ndarray) -> np.ndarray:
        return np.eye(len(self.action_labels))[self._doses(self._terms(states) @ self.rule)]

    def logging_policy(self, states: np.ndarray) -> np.ndarray:
        levels = len(self.action_labels)
        return (1 - levels * self.slips) * near(self._terms(states) @ self.care, levels, self.spread) + self.slips


class Meals(Drawn):
    """Ten doses against meals, with a steep penalty for lows. The care's gain comes from its occasional large doses."""

    state_names, action_labels, horizon = ("glucose", "active", "meal"), tuple(range(10)), 48
    subjects, steps = 60, 40
    pull, resting, of_meal, potency, at_once, lasting, noise, meals, of_lows = (
        0.08,
        190.0,
        1.1,
        16.0,
        0.3,
        0.4,
        9.0,
        0.2,
        1.0,
    )

    def reset(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return np.column_stack([rng.uniform(90, 220, n), rng.random(n), self._meals(n, rng)])

    def _meals(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return (rng.random(n) < self.meals) * rng.uniform(20, 90, n)

    def step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> Outcome:
        (glucose, active, meal), n = states.T, len(states)
        drop = self.potency * np.sqrt(glucose / 140) * (self.at_once * actions + (1 - self.lasting) * active)
        after = glucose + self.pull * (self.resting - glucose) + self.of_meal * meal - drop
        after = np.clip(after + rng.normal(0, self.noise, n), 40, 400)
        rewards = -(np.maximum(after - 140, 0) ** 1.35 + self.of_lows * np.maximum(80 - after, 0) ** 2) / 30
        active = self.lasting * active + (1 - self.at_once) * actions
        return np.column_stack([after, active, self._meals(n, rng)]), rewards, np.zeros(n, dtype=bool)

    def logging_policy(self, states: np.ndarray) -> np.ndarray:
        aims = states[:, 2] / 30 + np.maximum(states[:, 0] - 190, 0) / 50
        weights = np.exp(-(((np.arange(10) - aims[:, None]) / 1.1) ** 2) / 2) + 0.01
        return weights / weights.sum(1, keepdims=True)


class DrawnMeals(Dosed, Meals):
    def __init__(self, rng: np.random.Generator) -> None:
        self.action_labels = tuple(range(rng.integers(6, 13)))
        self.pull, self.resting, self.of_meal = rng.uniform([0.04, 160, 0.6], [0.15, 230, 1.3])
        self.potency = rng.uniform(100, 200) / len(self.action_labels)
        self.at_once, self.lasting, self.noise = rng.uniform([0.1, 0.2, 4], [0.6, 0.7, 14])
        self.meals, self.of_lows = rng.uniform([0.1, 0.3], [0.35, 3])
        self._draw_size(rng, 15, 120)
        self._draw_care(rng)


class Toxicity(Dosed):
    """A saturating drug against a burden that regrows, with toxicity that builds up and a noisy outcome."""

    state_names, horizon = ("burden", "toxicity", "drug", "frailty"), 40

    def __init__(self, rng: np.random.Generator) -> None:
        self.action_labels = tuple(range(rng.integers(4, 9)))
        self.potency, self.half, self.lasting, self.harm = rng.uniform([0.25, 0.5, 0.2, 0.2], [0.6, 1.5, 0.7, 0.6])
        self.price, self.noise = rng.uniform([2, 0.05], [12, 0.5])
        self._draw_size(rng, 20, 150)
        self._draw_care(rng)

    def reset(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return rng.uniform([1, 0, 0, 0.7], [4, 0.8, 0.6, 1.3], (n, 4))

    def step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> Outcome:
        (burden, toxicity, drug, frailty), n = states.T, len(states)
        dose = actions / (len(self.action_labels) - 1)
        killed = self.potency * burden * drug / (self.half + drug)
        burden = np.maximum(0.9 * burden + 0.4 - killed + rng.normal(0, 0.15, n), 0)
        toxicity = 0.8 * toxicity + self.harm * frailty * dose**2 + rng.normal(0, 0.05, n)
        rewards = -burden - self.price * np.maximum(toxicity - 0.8, 0) ** 2 + rng.normal(0, self.noise, n)
        return np.column_stack([burden, toxicity, self.lasting * drug + dose, frailty]), rewards, np.zeros(n, bool)


class Stays(Dosed):
    """Severity falls with a dose that suits it, and strain rises. A stay ends in discharge or death."""

    state_names, horizon, gamma = ("severity", "strain", "need", "age"), 30, 0.99

    def __init__(self, rng: np.random.Generator) -> None:
        self.action_labels = tuple(range(rng.integers(3, 8)))
        self.potency, self.harm, self.noise, self.cost = rng.uniform([0.5, 0.2, 0.2, 0], [1.0, 0.7, 0.45, 0.02])
        self._draw_size(rng, 100, 600)
        self._draw_care(rng)

    def reset(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return rng.uniform([1, 0, 0.3, 40], [3, 0.8, 0.9, 90], (n, 4))

    def step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> Outcome:
        (severity, strain, need, age), n = states.T, len(states)
        dose = actions / (len(self.action_labels) - 1)
        severity = severity + 0.3 - self.potency * np.minimum(dose / need, 1) + rng.normal(0, self.noise, n)
        strain = 0.7 * strain + self.harm * dose**2 + rng.normal(0, 0.1, n)
        risk = 1 / (1 + np.exp(7 - 1.2 * severity - 2 * strain - (age - 65) / 30))
        dies = rng.random(n) < risk
        leaves = ~dies & (severity < 0)
        return np.column_stack([severity, strain, need, age]), 1.0 * leaves - dies - self.cost, dies | leaves


class Choosing(Drawn):
    """Unordered treatments. The care leans to the best as it sees it, and more so to its habit, the first."""

    horizon = 30

    def effects(self, states: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _draw_rest(self, rng: np.random.Generator, width: int, n_actions: int) -> None:
        self.state_names, self.action_labels = [f"x{j}" for j in range(width)], tuple(range(n_actions))
        self.noise, self.lasting, self.skill, self.habit = rng.uniform([0.3, 0.3, 0.5, 0.5], [1.2, 0.8, 2, 2])
        self.seen = rng.random(width) < 0.6
        self.delayed = rng.choice([0.0, 0.5])  # the share of an effect that pays through the last column
        self.stakes = 10 ** rng.uniform(-1, 2)

    def reset(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(size=(n, len(self.state_names)))

    def step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> Outcome:
        n = len(states)
        effects = self.effects(states)[np.arange(n), actions]
        after = self.lasting * states + np.sqrt(1 - self.lasting**2) * self.reset(n, rng)
        after[:, -1] += self.delayed * effects
        rewards = (1 - self.delayed) * effects + (1 - self.lasting) * states[:, -1] + rng.normal(0, self.noise, n)
        return after, self.stakes * rewards, np.zeros(n, dtype=bool)

    def optimum(self, states: np.ndarray) -> np.ndarray:
        return np.eye(len(self.action_labels))[self.effects(states).argmax(1)]

    def logging_policy(self, states: np.ndarray) -> np.ndarray:
        weights = np.exp(self.skill * self.effects(states * self.seen))
        weights[:, 0] *= np.exp(self.habit)
        return weights / weights.sum(1, keepdims=True)


class DrawnThresholds(Choosing):
    """Thresholds on two or three columns say which treatment works."""

    def __init__(self, rng: np.random.Generator) -> None:
        width, n_actions, depth = rng.integers([4, 2, 2], [13, 6, 4])
        self._draw_rest(rng, width, n_actions)
        self.columns, self.cuts = rng.choice(width - 1, depth, replace=False), rng.uniform(-0.7, 0.7, depth)
        self.right = rng.permutation(np.arange(2**depth) % n_actions)
        self._draw_size(rng, 50, 200)

    def effects(self, states: np.ndarray) -> np.ndarray:
        cells = (states[:, self.columns] > self.cuts) @ 2 ** np.arange(len(self.cuts))
        return np.eye(len(self.action_labels))[self.right[cells]]


class DrawnWide(Choosing):
    """From a few to all of many columns add to each treatment's effect."""

    def __init__(self, rng: np.random.Generator) -> None:
        width, n_actions = rng.integers([20, 2], [81, 6])
        self._draw_rest(rng, width, n_actions)
        slopes = rng.normal(size=(width, n_actions)) * np.arange(1, width + 1)[:, None] ** -rng.uniform(0, 1)
        slopes[-1] = 0
        self.slopes = 0.7 * slopes / np.linalg.norm(slopes, axis=0)
        self._draw_size(rng, 60, 200)

    def effects(self, states: np.ndarray) -> np.ndarray:
        return states @ self.slopes


class FurtherColumn(Choosing):
    """Good care that heeds the first column. The second could improve it a little."""

    subjects, steps = 150, 30

    def __init__(self) -> None:
        self._draw_rest(np.random.default_rng(0), 6, 3)
        self.noise, self.delayed, self.stakes = 1.0, 0.0, 1.0

    def effects(self, states: np.ndarray) -> np.ndarray:
        return states[:, :1] * [-1.0, 0.0, 1.0] + states[:, 1:2] * [0.3, -0.3, 0.3] + [0.0, 0.3, 0.0]

    def logging_policy(self, states: np.ndarray) -> np.ndarray:
        return 0.85 * self.optimum(states * np.eye(6)[0]) + 0.05


FAMILIES = {
    "meals": DrawnMeals,
    "toxicity": Toxicity,
    "stays": Stays,
    "thresholds": DrawnThresholds,
    "wide": DrawnWide,
}


def drawn(family: str, number: int) -> Drawn:
    """Drawn again until there is clearly something to gain, since points are shares of that."""
    rng = np.random.default_rng([list(FAMILIES).index(family), number])
    while True:
        env = FAMILIES[family](rng)
        of_care, of_rule = (totals(env, each, 400) for each in (env.logging_policy, env.optimum))
        if of_rule.mean() - of_care.mean() > _LEAST_GAP * of_care.std():
            return env


def totals(env: Simulator, policy: TargetPolicy, subjects: int) -> np.ndarray:
    """Each subject's sum of rewards."""
    steps = env.play(policy, subjects, env.horizon, np.random.default_rng(0))
    return sum((np.bincount(each.subjects, each.rewards, subjects) for each in steps), np.zeros(subjects))
