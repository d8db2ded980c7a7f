"""Actions: the amounts and names behind their labels, and drawing one from its probabilities."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np


def amounts_of(labels: Sequence[str]) -> list[float]:
    """The numbers in labels such as "5 mg" and "10 mg". Empty unless every label is a number with the same unit."""
    amounts = []
    units = set()
    for label in labels:
        parts = re.fullmatch(r"(-?\d+(?:[.,]\d+)?) ?(\D*)", label)
        if not parts:
            return []
        amounts.append(float(parts[1].replace(",", ".")))
        units.add(parts[2].casefold())
    return amounts if len(units) == 1 else []


def level_names(labels: Sequence[Any], cuts: Sequence[float] | None, unit: str = "") -> list[str]:
    """Actions as a person would name them: the range of doses for a level, otherwise the label."""
    if cuts is None:
        return [str(label) for label in labels]
    middle = [f"over {low:.4g} to {high:.4g}{unit}" for low, high in pairwise(cuts)]
    return ["none" if cuts[0] == 0 else f"up to {cuts[0]:.4g}{unit}", *middle, f"over {cuts[-1]:.4g}{unit}"]


TargetPolicy = Callable[[np.ndarray], np.ndarray]  # states (n, d) to probabilities (n, actions)


def draw(probabilities: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """One index for each row, and its probability. An index of probability 0 is never drawn."""
    cumulative = probabilities.cumsum(1, dtype=np.float64)
    drawn = (cumulative <= rng.random((len(cumulative), 1)) * cumulative[:, -1:]).sum(1)
    return drawn, probabilities[np.arange(len(drawn)), drawn]


def usual_amounts(
    labels: Sequence[Any],
    cuts: Sequence[float] | None,
    actions: np.ndarray,
    amounts: np.ndarray | None,
    forced: np.ndarray | bool = False,
) -> list[float] | None:
    """A level's amount is the median of those that were chosen or, if none was, of those that were `forced`."""
    if cuts is None:
        numbers = all(isinstance(label, Real) and not isinstance(label, bool) for label in labels)
        return list(map(float, labels)) if numbers else amounts_of(list(map(str, labels))) or None
    # A level that was never logged gets the middle of its range.
    middles = [cuts[0], *((low + high) / 2 for low, high in pairwise(cuts))]
    if amounts is None:
        return [*middles, 2 * cuts[-1] - middles[-1]] if len(cuts) > 1 else None
    chosen = np.logical_not(forced)
    given = ((actions == level) & np.isfinite(amounts) for level in range(len(labels)))
    logged = (amounts[rows & chosen if (rows & chosen).any() else rows] for rows in given)
    return [
        float(np.median(own)) if len(own) else guess for own, guess in zip(logged, [*middles, cuts[-1]], strict=True)
    ]
