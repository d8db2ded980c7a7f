"""Gymnasium both ways: our simulators as its environments, and its environments as simulators."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import load_env_creator

from ptlearn.data.observations import ObservationColumns
from ptlearn.data.trajectories import Trajectories
from ptlearn.envs.simulator import Simulator, Step, Treatment
from ptlearn.errors import DataError, check_count

_DEFAULT_HORIZON = 200  # for an environment with no time limit, whose episodes might never end
_LABELS = 9  # evenly spaced amounts of a continuous action, for a log or a function that picks among labels


class _SimulatorEnv(gymnasium.Env[np.ndarray, Any]):
    """One subject of a simulator, which is named as "module:Class" so that the environment's spec is plain JSON."""

    def __init__(self, simulator: str, render_mode: None = None) -> None:
        kind: Any = load_env_creator(simulator)
        self.simulator: Simulator = kind()
        self.observation_space = spaces.Box(-np.inf, np.inf, (len(self.simulator.state_names),), np.float64)
        self.action_space = spaces.Discrete(len(self.simulator.action_labels))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        self.states = self.simulator.reset(1, self.np_random)
        return self.states[0].copy(), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if not self.action_space.contains(action):
            raise DataError(f"The action must be an index in {self.action_space}, not {action!r}.")
        self.states, rewards, terminals = self.simulator.step(self.states, np.array([action]), self.np_random)
        return self.states[0].copy(), float(rewards[0]), bool(terminals[0]), False, {}


def register(simulators: Mapping[str, type[Simulator]]) -> None:
    """Offer each simulator to `gymnasium.make`, under an id such as "ptlearn/Toy-v0"."""
    for simulator in simulators.values():
        gymnasium.register(
            f"ptlearn/{simulator.__name__}-v0",
            f"{__name__}:{_SimulatorEnv.__name__}",
            max_episode_steps=simulator.horizon,
            kwargs={"simulator": f"{simulator.__module__}:{simulator.__name__}"},
        )


class GymSimulator(Simulator):
    """A Gymnasium environment with discrete actions or one amount, to log from and to score on.

    Observations are flattened to states (n, d), named s1, s2 and so on, or by a Dict's keys. A discrete one gives a 0/1
    column for each value, such as "s1=3". Only `terminated` is terminal: after `truncated` the last state's value still
    counts. The horizon is the environment's time limit, or else 200.

    Args:
        env: a registered id, or a function that makes a new environment at each call.
        continuous: the action is one bounded amount, as in Pendulum-v1. Then log with `log_doses`.

    >>> env = GymSimulator("CartPole-v1")
    >>> env.state_names, env.action_labels, env.horizon
    (['s1', 's2', 's3', 's4'], [0, 1], 500)
    >>> GymSimulator("Blackjack-v1").state_names[-3:]
    ['s2=10', 's3=0', 's3=1']
    """

    def __init__(self, env: str | Callable[[], gymnasium.Env[Any, Any]], continuous: bool = False) -> None:
        self.make = partial(gymnasium.make, env) if isinstance(env, str) else env
        try:
            sample, second = self._make_separate(2)
        except (gymnasium.error.Error, ImportError, TypeError) as error:
            raise DataError(f"Cannot make the Gymnasium environment {env!r}: {error}") from None
        sample.close()
        second.close()
        actions = sample.action_space
        is_amount = isinstance(actions, spaces.Box) and actions.shape == (1,) and actions.is_bounded()
        if not (is_amount if continuous else isinstance(actions, spaces.Discrete)):
            raise DataError(
                f"{env} needs discrete actions or, with continuous=True, one bounded amount. It has {actions}."
            )
        self._columns = ObservationColumns(sample.observation_space)
        self.state_names = list(self._columns.names)
        if isinstance(actions, spaces.Discrete):
            self.action_labels = list(range(int(actions.start), int(actions.start + actions.n)))
        elif isinstance(actions, spaces.Box):
            self.dose_limits = float(actions.low[0]), float(actions.high[0])
            self.action_labels = np.linspace(*self.dose_limits, _LABELS).tolist()
        self.horizon = (sample.spec and sample.spec.max_episode_steps) or _DEFAULT_HORIZON

    def log(self, subjects: int = 100, steps: int = 36, seed: int = 0) -> Trajectories:
        """Follow `subjects` for up to `steps` decisions under the logging policy."""
        return self._with_categories(super().log(subjects, steps, seed))

    def log_doses(self, subjects: int = 100, steps: int = 36, seed: int = 0) -> Trajectories:
        """The same with continuous doses, from `logging_doses`."""
        return self._with_categories(super().log_doses(subjects, steps, seed))

    def _with_categories(self, data: Trajectories) -> Trajectories:
        return replace(data, categories=self._columns.categories_among(data.state_names))

    def _make_separate(self, count: int) -> list[gymnasium.Env[Any, Any]]:
        envs = [self.make() for _ in range(count)]
        if len({id(getattr(env, "unwrapped", env)) for env in envs}) < count:
            raise DataError(
                "The function gave the same environment twice, so subjects would share one state. "
                "Make a new one at each call, as in GymSimulator(lambda: gymnasium.make(...))."
            )
        return envs

    def play(self, behaviour: Treatment, subjects: int, steps: int, rng: np.random.Generator) -> Iterator[Step]:
        check_count("subjects", subjects)
        check_count("steps", steps)
        envs = self._make_separate(subjects)
        running = np.arange(subjects)
        try:
            states = self._columns.of_each([env.reset(seed=int(rng.integers(2**31)))[0] for env in envs])
            for _ in range(steps):
                actions, chances, given = self._choose(behaviour(states), rng)
                moves = (
                    given[:, None].astype(np.float32) if self.dose_limits else [self.action_labels[a] for a in given]
                )
                outcomes = (envs[k].step(move)[:4] for k, move in zip(running, moves, strict=True))
                observations, rewards, ended, cut = zip(*outcomes, strict=True)
                after = self._columns.of_each(observations)
                terminated = _one_each(ended, "terminated", bool)
                yield Step(running, states, actions, chances, after, _one_each(rewards, "reward", float), terminated)
                going = ~(terminated | _one_each(cut, "truncated", bool))
                running = running[going]
                states = after[going]
                if not len(running):
                    return
        finally:
            for env in envs:
                env.close()


def _one_each(values: tuple[Any, ...], name: str, dtype: type) -> np.ndarray:
    """(n,), from each environment's number, which may come in an array."""
    arrays = [np.ravel(each) for each in values]
    for array in arrays:
        if len(array) != 1:
            raise DataError(f"The environment's {name} must be one value at each step, not {len(array)}.")
    return np.concatenate(arrays).astype(dtype)
