"""Problems whose logged state leaves something out."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from benchmarks.outside import Sepsis
from ptlearn.data.actions import TargetPolicy
from ptlearn.data.trajectories import Trajectories
from ptlearn.envs import Dosing, Glucose12, GymSimulator, MobileHealth, Simulator
from ptlearn.envs.simulator import Step


class Hidden(Simulator):
    """Another simulator, of which only some columns are shown. Its logged care still sees them all."""

    def __init__(self, whole: Simulator, shown: Sequence[int]) -> None:
        self.whole = whole
        self.shown = list(shown)
        self.state_names = [whole.state_names[j] for j in shown]
        self.action_labels = whole.action_labels
        self.horizon = whole.horizon

    def play(self, behaviour: TargetPolicy, subjects: int, steps: int, rng: np.random.Generator) -> Iterator[Step]:
        def treat(states: np.ndarray) -> np.ndarray:
            if behaviour == self.logging_policy:
                return self.whole.logging_policy(states)
            return behaviour(states[:, self.shown])

        for step in self.whole.play(treat, subjects, steps, rng):
            yield step._replace(states=step.states[:, self.shown], next_states=step.next_states[:, self.shown])

    def logging_policy(self, states: np.ndarray) -> np.ndarray:
        raise NotImplementedError("The care sees hidden columns: score `whole.logging_policy` on `whole`.")

    def log(self, subjects: int = 100, steps: int = 36, seed: int = 0) -> Trajectories:
        """Without the probabilities of treatment, which would give the hidden columns away."""
        data = super().log(subjects, steps, seed)
        names = ("states", "actions", "rewards", "next_states", "terminals", "subjects", "state_names", "action_labels")
        return Trajectories(**{name: getattr(data, name) for name in names})


class Responders(Simulator):
    """Each person responds to one of four drugs, given at random. The last four columns say which."""

    state_names = ("symptoms", "age", *(f"responds_to_{drug}" for drug in "ABCD"))
    action_labels = tuple("ABCD")
    horizon = 30

    def reset(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return np.column_stack([rng.normal(5, 1, n), rng.normal(50, 10, n), np.eye(4)[rng.integers(4, size=n)]])

    def step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:  # type: ignore[override]
        after = states.copy()
        helps = states[np.arange(len(states)), 2 + actions]
        after[:, 0] = 1.5 + 0.7 * states[:, 0] - helps + rng.normal(0, 0.6, len(states))
        return after, -after[:, 0], np.zeros(len(states), dtype=bool)

    def optimum(self, states: np.ndarray) -> np.ndarray:
        return states[:, 2:6]


class TriedResponders(Responders):
    """The care mostly keeps a drug after a good step, and otherwise tries another. Its last five columns hold that."""

    state_names = (*Responders.state_names, *(f"last_was_{drug}" for drug in "ABCD"), "went_well")

    def reset(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return np.column_stack([super().reset(n, rng), np.zeros((n, 5))])

    def step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:  # type: ignore[override]
        after, rewards, terminals = super().step(states, actions, rng)
        after[:, 6:10] = np.eye(4)[actions]
        after[:, 10] = after[:, 0] < 1 + 0.7 * states[:, 0]
        return after, rewards, terminals

    def logging_policy(self, states: np.ndarray) -> np.ndarray:
        keeps = 0.75 * states[:, 10:]
        return keeps * states[:, 6:10] + (1 - keeps) / 4


class LateDosing(Dosing):
    """A dose reaches the blood two steps late. The last two columns hold the doses on their way."""

    state_names = (*Dosing.state_names, "due_next", "due_after")  # type: ignore[assignment]

    def reset(self, n: int, rng: np.random.Generator) -> np.ndarray:
        states = super().reset(n, rng)
        return np.column_stack([states, states[:, 1], states[:, 1]])

    def step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:  # type: ignore[override]
        after, rewards, terminals = super().step(states[:, :3], states[:, 3], rng)
        return np.column_stack([after, states[:, 4], actions]), rewards, terminals

    def logging_policy(self, states: np.ndarray) -> np.ndarray:
        return super().logging_policy(states[:, :3])


HIDDEN: dict[str, Callable[[], Hidden]] = {
    "hidden_drug": lambda: Hidden(Dosing(), [0, 2]),
    "hidden_late_drug": lambda: Hidden(LateDosing(), [0, 2]),
    "hidden_responders": lambda: Hidden(Responders(), [0, 1]),
    "hidden_tried_responders": lambda: Hidden(TriedResponders(), [0, 1]),
    "hidden_burden": lambda: Hidden(MobileHealth(), [0, 2]),
    "hidden_glucose12": lambda: Hidden(Glucose12(), [0, 2]),
    "hidden_diabetes": lambda: Hidden(Sepsis(), range(7)),
    "hidden_speeds": lambda: Hidden(GymSimulator("CartPole-v1"), [0, 2]),
}
