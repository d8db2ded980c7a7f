"""From the scores of levels to amounts: the best one, the near-best ones around it, and a draw."""

import numpy as np

from ptlearn.data.actions import draw
from ptlearn.data.dose_grid import DoseGrid, Doses
from ptlearn.nn.head import SparsemaxHead
from ptlearn.policy.scored import Scored


class Amounts:
    """A continuous policy's scores are read between its levels. Any other policy has only its levels' amounts.

    Arrays are (m, levels), in rising order of the amounts. `steps` lie between the levels of a continuous dose.
    """

    def __init__(self, scored: Scored, grid: DoseGrid, steps: np.ndarray | None = None) -> None:
        self.scored = scored
        self.order = np.argsort(grid.amounts, kind="stable")
        self.amounts = np.array(grid.amounts)[self.order]
        self.has_none = grid.has_none
        choice = scored.choice()
        lambdas = choice.value.new_ones(len(choice.value)) * scored.lambda_
        chances, margins, advisable = (
            each.detach().cpu().numpy()[:, self.order]
            for each in (choice.probabilities, lambdas[:, None] * choice.probabilities - choice.psi, scored.advisable())
        )
        self.first = np.argsort(self.order)[choice.probabilities.argmax(1).cpu().numpy()]
        self.rows = np.arange(len(chances))
        self.low, self.high = (each[:, self.order] for each in scored.amount_bounds())
        self.near_best = chances > 0
        self.margins = margins  # how far each score lies above the threshold of the sparse policy
        self.is_smooth = steps is not None and isinstance(scored.actor.head, SparsemaxHead)
        self.steps = steps if steps is not None and self.is_smooth else np.zeros(len(self.amounts) - 1)
        self.copies = self.is_smooth and scored.actor.clones
        if self.copies:
            self.first = _commonest(chances, grid, self.steps)
        self.joined = advisable[:, 1:] & advisable[:, :-1] & (self.steps > 0 if self.is_smooth else True)

    def best(self) -> np.ndarray:
        """The top of the parabola through the best level and its neighbours, (m,)."""
        steps = self.steps * self.joined
        slopes = np.diff(self.margins) / np.where(steps > 0, steps, np.inf)
        (below, above), (rise, fall) = (
            [side[self.rows, self.first] for side in _on_both_sides(each)] for each in (steps, slopes)
        )
        peaked = (below > 0) & (above > 0) & (rise > fall) & (not self.copies)
        shift = (below + above) / 2 * rise / np.where(peaked, rise - fall, 1) - below / 2
        return self._limited(self.amounts[self.first] + np.where(peaked, shift, 0), self.first)

    def ends(self) -> np.ndarray:
        """Of the unbroken stretch of near-best amounts that holds the best one, (m, 2)."""
        breaks = ~(self.joined & self.near_best[:, 1:] & self.near_best[:, :-1])
        stretch = _on_both_sides(breaks)[0].cumsum(1)
        inside = stretch == stretch[self.rows, self.first, None]
        down, up = self._reach()
        low = np.where(inside, (self.amounts - down).clip(self.low, self.high), np.inf).min(1)
        high = np.where(inside, (self.amounts + up).clip(self.low, self.high), -np.inf).max(1)
        best = self.best()
        return np.column_stack([np.minimum(low, best), np.maximum(high, best)])

    def _reach(self) -> tuple[np.ndarray, np.ndarray]:
        """How far down and up from each level the scores stay above the threshold, as far as the next level."""
        lower, upper = self.margins[:, :-1], self.margins[:, 1:]
        drop = np.abs(lower - upper).clip(min=1e-300)
        down, up = (self.steps * self.joined * np.minimum(each.clip(min=0), drop) / drop for each in (upper, lower))
        up[:, 0] *= not self.has_none  # no dose is a choice of its own, with no range around it
        both = self.near_best[:, 1:] & self.near_best[:, :-1] & self.joined
        down, up = (np.where(both, self.steps, each) for each in (down, up))
        return _on_both_sides(down)[0], _on_both_sides(up)[1]

    def draw(self, epsilon: float, rng: np.random.Generator) -> Doses:
        """A level is drawn, and then evenly an amount around it."""
        levels, chances = draw(self.scored.probabilities(epsilon).detach().cpu().numpy()[:, self.order], rng)
        halves = _on_both_sides(self.steps[None] / 2)
        down, up = (
            np.where(self.near_best, np.minimum(reach, half), half)[self.rows, levels]
            for reach, half in zip(self._reach(), halves, strict=True)
        )
        low, high = (self._limited(self.amounts[levels] + each, levels) for each in (-down, up))
        widths = (high - low) * ((levels > 0) | (not self.has_none))
        return Doses(low + rng.random(len(levels)) * widths, chances / np.where(widths > 0, widths, 1))

    def _limited(self, amounts: np.ndarray, levels: np.ndarray) -> np.ndarray:
        return amounts.clip(self.low[self.rows, levels], self.high[self.rows, levels])


def _commonest(chances: np.ndarray, grid: DoseGrid, steps: np.ndarray) -> np.ndarray:
    """The level of highest density, or none where that is likelier than all the doses together."""
    densities = chances / grid.widths(steps)
    if grid.has_none:
        densities[:, 0] = np.where(chances[:, 0] >= 0.5, np.inf, 0)
    return densities.argmax(1)


def _on_both_sides(between: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From an entry between each two levels, to the one below each level and the one above it, with 0 at the ends."""
    return np.pad(between, ((0, 0), (1, 0))), np.pad(between, ((0, 0), (0, 1)))
