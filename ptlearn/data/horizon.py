"""What `gamma` asks for: a discounted sum, the total of a stay, or the long-run reward per step."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ptlearn.data import clocks
from ptlearn.data.logged import effect_model
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import AVERAGE, DataError, check_gamma, counted

Gamma = float | str

DEFAULT_GAMMA = 0.9
# The average is the limit of (1 - gamma) times the discounted sum. Learners stop this near to it.
FAR_SIGHTED = 0.999
_VANISHING = 0.9999  # and estimators this near: a start that takes 100 steps to wear off counts for 1%
_LEFT_OF_THE_START = 0.01  # of the rewards' standard deviation
_SETTLING_STEPS = 50  # about how long one state stays better than another, where nothing is discounted
_SLOW_MOVES = 0.25  # a step's mean square over the column's variance, as where an eighth of a deviation wears off
_BEYOND_THE_LOG = 2  # times the range of the logged rewards: how far outside it a steady state may pay
_OUTLASTING = 3  # times the rows for each ending, which is the mean stay under the logged care
_FEWEST_ENDING = 0.2  # of the trajectories: with fewer, a total is mostly a guess at what follows the records


@dataclass(frozen=True)
class Horizon:
    """How rewards add up to a value. This one discounts them; `Total` and `Average` say what they do otherwise.

    Methods on tensors take each row's reward and its discount, which is 0 where the row is terminal.
    """

    discount: float

    @property
    def unit(self) -> float:
        """What turns a sum under `discount` into the value that was asked for."""
        return 1.0

    @property
    def suffix(self) -> str:
        """What follows a value in a sentence."""
        return ""

    def heading(self, minimise: bool = False) -> str:
        return "Discounted outcome" if minimise else "Discounted sum of rewards"

    def check(self, data: Trajectories) -> None:
        """Refuse data that leave the value undefined."""

    def on(self, data: Trajectories) -> "Horizon":
        """With what its bounds need to know of the whole log."""
        return self

    def for_estimates(self) -> "Horizon":
        return self

    def least_error(self, data: Trajectories) -> float:
        """A standard error for what `discount` only approximates."""
        return 0.0

    def weight_at(self, step: int, steps: int) -> float:
        """Of one reward, in the value of a simulated trajectory of that many steps."""
        return self.discount**step

    def steps_with_bonus(self) -> float:
        """How many times V holds the head's bonus."""
        return 1 / (1 - self.discount)

    def reward_spread(self, data: Trajectories) -> float:
        return float(data.rewards.std() if np.ptp(data.rewards) else abs(data.rewards[0]) or 1)

    def reward_range(self, rewards: np.ndarray, terminals: np.ndarray) -> float:
        return float(np.ptp(rewards))

    def stage_columns(self, data: Trajectories) -> list[int]:
        """Those by which each stage gets a rule of its own."""
        return []

    def held_columns(self, data: Trajectories) -> list[int]:
        """Those that a transition is taken to leave as they are."""
        return []

    def next_states(self, data: Trajectories) -> np.ndarray:
        held = np.isin(np.arange(data.states.shape[1]), self.held_columns(data))
        return np.where(held, data.states, data.next_states) if held.any() else data.next_states

    def drifting_columns(self, states: Tensor, next_states: Tensor) -> list[int]:
        """Those so slow that the value depends on states beyond the log."""
        return []

    def most_steps(self, discounts: Tensor) -> Tensor | int:
        """The most times that a reward can count."""
        return 1 / (1 - discounts.max())

    def value_bounds(
        self, rewards: Tensor, discounts: Tensor, bonus: float | Tensor = 0.0, drifts: bool = False
    ) -> tuple[Tensor, Tensor]:
        """On any sum of rewards like these, each with up to this bonus."""
        low, high = (rewards / (1 - discounts)).min(), ((rewards + bonus) / (1 - discounts)).max()
        margin = drifts * _BEYOND_THE_LOG * (high - low)
        return low - margin, high + margin

    def value_range(self, rewards: Tensor, discounts: Tensor) -> Tensor:
        """Roughly how much values can differ: through the rewards, or, as in survival, through when episodes end."""
        through_rewards = rewards.std(correction=0) / (1 - discounts.mean())
        return torch.maximum(through_rewards, (rewards / (1 - discounts)).std(correction=0))


@dataclass(frozen=True)
class Total(Horizon):
    """The sum over a stay that ends."""

    discount: float = 1.0
    longest_stay: int = 1  # that any policy's stays can average

    @property
    def suffix(self) -> str:
        return " in total"

    def heading(self, minimise: bool = False) -> str:
        return f"Expected total {'outcome' if minimise else 'reward'}"

    def check(self, data: Trajectories) -> None:
        if effect_model(data):
            raise DataError(
                "gamma=1 needs trajectories that end, and a replay goes on. Use gamma=average or a discount."
            )
        if not enough_end(data):
            way_out = "" if _ending(data) else ", or gamma=average for the long-run reward per step"
            raise DataError(
                f"gamma=1 is the total of a stay, but only {_say_ending(data)}, and it takes {_FEWEST_ENDING:.0%}. If "
                'nothing follows a last row, say so with `terminal` or reward_at="end". Otherwise use a gamma below '
                f"1{way_out}."
            )

    def on(self, data: Trajectories) -> Horizon:
        """Where records are cut short, stays outlast them. Where all end at once, there is nothing to add up."""
        if data.terminals.all():
            return Horizon(0.0)
        ending, longest = _ending(data), clocks.longest_stay(data)
        is_cut_short = 0 < ending < data.n_subjects
        return replace(self, longest_stay=max(longest, _OUTLASTING * len(data) // ending) if is_cut_short else longest)

    def steps_with_bonus(self) -> float:
        return 1

    def reward_spread(self, data: Trajectories) -> float:
        """Last rewards and the others each keep their own mean."""
        kinds = data.terminals.astype(int)
        means = np.bincount(kinds, data.rewards) / np.bincount(kinds).clip(min=1)
        if any(np.ptp(data.rewards[kinds == kind]) for kind in np.unique(kinds)):
            return float((data.rewards - means[kinds]).std())
        return super().reward_spread(data)

    def reward_range(self, rewards: np.ndarray, terminals: np.ndarray) -> float:
        """Every stay earns the last rewards' level once, so that level is no part of the range."""
        at_the_end = np.ptp(rewards[terminals]) if terminals.any() else 0
        return float(max(at_the_end, np.ptp(np.append(rewards[~terminals], 0))))

    def stage_columns(self, data: Trajectories) -> list[int]:
        return clocks.stage_columns(data)

    def most_steps(self, discounts: Tensor) -> int:
        return self.longest_stay

    def value_bounds(
        self, rewards: Tensor, discounts: Tensor, bonus: float | Tensor = 0.0, drifts: bool = False
    ) -> tuple[Tensor, Tensor]:
        ends = discounts == 0
        on_the_way = torch.cat([rewards[~ends], rewards.new_zeros(1)]) * (self.longest_stay - 1)
        last = rewards[ends] if ends.any() else rewards
        return on_the_way.min() + last.min(), on_the_way.max() + last.max()

    def value_range(self, rewards: Tensor, discounts: Tensor) -> Tensor:
        """Last rewards are measured apart, so that the outcome's level is not taken for spread."""
        ends = discounts == 0
        mean_stay = (1 / (1 - discounts.mean())).clamp(max=self.longest_stay)
        at_the_end = rewards[ends].std(correction=0) if ends.any() else 0
        return at_the_end + mean_stay * rewards[~ends].square().mean().sqrt().nan_to_num()


@dataclass(frozen=True)
class Average(Horizon):
    """The reward per step, in the long run of care that goes on."""

    discount: float = FAR_SIGHTED

    @property
    def unit(self) -> float:
        return 1 - self.discount

    @property
    def suffix(self) -> str:
        return " per step in the long run"

    def heading(self, minimise: bool = False) -> str:
        return f"Long-run {'outcome' if minimise else 'reward'} per step"

    def check(self, data: Trajectories) -> None:
        if _ending(data):
            way_out = "gamma=1 for the total of a stay, or " if enough_end(data) else ""
            raise DataError(
                f"gamma=average is for care that goes on, but {_say_ending(data)}, after which there is no reward per "
                f"step. Use {way_out}a discount such as gamma=0.99. If follow-up merely stops there, do not mark it as "
                "terminal."
            )

    def for_estimates(self) -> Horizon:
        return Average(_VANISHING)

    def least_error(self, data: Trajectories) -> float:
        return _LEFT_OF_THE_START * float(data.rewards.std())

    def weight_at(self, step: int, steps: int) -> float:
        return 1 / steps

    def held_columns(self, data: Trajectories) -> list[int]:
        return clocks.counting_columns(data)

    def drifting_columns(self, states: Tensor, next_states: Tensor) -> list[int]:
        return slow_columns(states, next_states)

    def value_range(self, rewards: Tensor, discounts: Tensor) -> Tensor:
        return _SETTLING_STEPS * rewards.std(correction=0)


def horizon_of(gamma: Gamma) -> Horizon:
    check_gamma(gamma)
    if gamma == AVERAGE:
        return Average()
    return Total() if gamma == 1 else Horizon(float(gamma))


def slow_columns(states: Tensor, next_states: Tensor) -> list[int]:
    """Those that move, but in one step only by a small part of their spread."""
    moves = (next_states - states).square().mean(0) / states.var(0, correction=0)
    return ((moves > 0) & (moves < _SLOW_MOVES)).nonzero()[:, 0].tolist()


def enough_end(data: Trajectories) -> bool:
    """Times to an event all end, on their grid, however many subjects are lost before."""
    return bool(data.conventions.survival and _ending(data)) or _ending(data) >= _FEWEST_ENDING * data.n_subjects


def _ending(data: Trajectories) -> int:
    return len(np.unique(data.subjects[data.terminals]))


def _say_ending(data: Trajectories) -> str:
    ending, subjects = _ending(data), data.n_subjects
    return (
        f"{ending:,} of {counted(subjects, 'trajectory', 'trajectories')} ({ending / subjects:.0%}) end in a terminal "
        "state"
    )
