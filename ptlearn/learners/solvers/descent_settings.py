"""The settings of gradient descent, and what those that are left open come to on a log."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import torch

from ptlearn.data.batch import Batch
from ptlearn.errors import check_choice, check_count, check_flag, check_number
from ptlearn.nn.kernel import PAIRS

OPTIMISERS: dict[str, Callable[..., torch.optim.Optimizer]] = {
    "adamw": torch.optim.AdamW,
    "adam": torch.optim.Adam,
    "rmsprop": torch.optim.RMSprop,
    "sgd": torch.optim.SGD,
}
# From the share of the updates that are done, to a factor on the learning rate.
SCHEDULES: dict[str, Callable[[float], float]] = {
    "trapezoid": lambda done: min(1, 2 * (1 - done)),
    "cosine": lambda done: (1 + math.cos(math.pi * done)) / 2,
    "constant": lambda done: 1,
}
_HELD_OUT = 0.125
_UPDATES = 200  # for one column and 1,000 rows; they grow about as the root of each
_MOST_COLUMNS = 16
_FEWEST_UPDATES, _MOST_UPDATES = 450, 3000
_BACKUPS = 1.5  # refreshes of the targets, at the least, for each step of the horizon
_LONGEST_HORIZON = 100  # a longer one is mostly a level, which is solved for apart
_SHORT_HORIZON = 10
_SLOWEST_REFRESH, _FASTEST_REFRESH = 30, 10
_CONSERVATISM = 0.07  # for each further step of the horizon, since that is how often an optimistic error counts


@dataclass(frozen=True)
class DescentSettings:
    """`Adam` documents them."""

    learning_rate: float = 0.012
    batch_size: int = 256
    updates: int = 30
    max_steps: int | None = None
    patience: int | None = None
    held_out: float | None = None
    pairs: str = "all"
    kernel: str = "mixture"
    bandwidth: float = 1.0
    prior: float = 0.0
    optimiser: str | Callable[..., torch.optim.Optimizer] = "adamw"
    schedule: str | Callable[[float], float] = "trapezoid"
    weight_decay: float = 0.5
    clip: float | None = None
    refresh: int | None = None
    target_gradient: bool = False
    minibatch: str = "auto"
    sparsity: float = 1.0
    conservatism: float | None = None

    def __post_init__(self) -> None:
        for name in ("learning_rate", "bandwidth"):
            check_number(name, getattr(self, name))
        for name in ("prior", "weight_decay", "sparsity"):
            check_number(name, getattr(self, name), ends="[)")
        for name in ("batch_size", "updates"):
            check_count(name, getattr(self, name))
        for name in ("max_steps", "refresh", "patience"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name))
        if self.clip is not None:
            check_number("clip", self.clip)
        if self.conservatism is not None:
            check_number("conservatism", self.conservatism, ends="[)")
        if self.held_out is not None:
            check_number("held_out", self.held_out, 0, 1, "[)")
        check_flag("target_gradient", self.target_gradient)
        check_choice("pairs", self.pairs, PAIRS)
        check_choice("kernel", self.kernel, ["mixture", "low_rank", "exact"])
        check_choice("minibatch", self.minibatch, ["auto", "rows", "trajectories"])
        for name, table in (("optimiser", OPTIMISERS), ("schedule", SCHEDULES)):
            if not callable(getattr(self, name)):
                check_choice(name, getattr(self, name), table)

    def steps_needed(self, batch: Batch) -> int:
        rows, columns = batch.states.shape
        for_the_data = _UPDATES * min(columns, _MOST_COLUMNS) ** 0.5 * (rows / 1000) ** 0.45
        for_the_horizon = _BACKUPS * _horizon(batch) * _FASTEST_REFRESH
        return math.ceil(min(max(for_the_data, for_the_horizon, _FEWEST_UPDATES), _MOST_UPDATES) / self.updates)

    def resolved(self, batch: Batch, pairs: str, is_watched: bool = False) -> Self:
        """With nothing left open. `pairs` are those of the loss that is used.

        A run that `is_watched` holds subjects out even if it does not stop early.
        """
        horizon = _horizon(batch)
        refresh = max(_FASTEST_REFRESH, round(_SLOWEST_REFRESH * min(1, _SHORT_HORIZON / horizon)))
        steps = self.max_steps or self.steps_needed(batch)
        refresh = max(1, min(refresh, int(steps * self.updates / _BACKUPS / horizon)))
        conservatism = round(_CONSERVATISM * max(horizon - _SHORT_HORIZON, 0), 3)
        by_pairs = "trajectories" if pairs == "within" else "rows"
        return replace(
            self,
            pairs=pairs,
            held_out=_HELD_OUT * bool(is_watched or self.patience) if self.held_out is None else self.held_out,
            max_steps=steps,
            refresh=self.refresh or refresh,
            conservatism=conservatism if self.conservatism is None else self.conservatism,
            minibatch=by_pairs if self.minibatch == "auto" else self.minibatch,
        )


def _horizon(batch: Batch) -> float:
    """The steps that count for a typical row."""
    return 1 / max(1 - float(batch.discounts.mean()), 1 / _LONGEST_HORIZON)
