"""What a reader may know of a treatment beyond its log. This is how a field's own knowledge plugs in."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np


@dataclass(frozen=True)
class Treatment:
    """The defaults assume nothing."""

    withheld: dict[str, float] = field(default_factory=dict)  # no dose is advised with one of these states this low
    name: str = "Treatment"  # as it starts a sentence
    dose_name: str = "treatment"
    lasts: int = 4  # periods over which it may act
    period: str = "steps"  # in the plural
    steps_per_period: float = 1.0
    least_effect: float = 0.0  # of one unit, after the first period: a slighter one is a sign of confounding
    why_confounded: str = "It was probably given for reasons that the log does not hold."
    cure: str = "The state needs whatever prompts the treatment."
    adjustments: tuple[float, ...] = ()  # where actions change a planned dose: each as a share of a reference dose
    indifference: float = 0.0  # if known, the gap in value within which actions are near-best: the automatic lambda


class EffectModel(Protocol):
    """How doses act, so that a log which goes on without end can be replayed under other doses.

    One that is also a `Teacher` supplies what learners are fitted on, and a `Judge` supplies the value estimator.
    """

    def take(self, rows: np.ndarray) -> Self:
        """For these rows of the log."""
        ...

    def joined(self, others: Sequence[Self]) -> Self:
        """For this log followed by the others."""
        ...

    def settings(self) -> dict[str, float]:
        """The options that it was read with."""
        ...
