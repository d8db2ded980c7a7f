"""One valuation from two models that fail in different ways. Where they differ, that counts as error."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ptlearn.ope.chain import Chain, Plan, Solution
from ptlearn.ope.forest import Forest
from ptlearn.ope.linear import Features, solve_lean, solve_linear
from ptlearn.ope.valuation import Valuation, combined

_GUIDED_SHARE = 0.7  # the guide undoes the forest's smoothing, and tends to overshoot
_SMOOTHING_ERROR = 0.7  # of what the guide changed, as a standard error
_TOLERATED = 1.3  # times the forest's own squared errors, beyond which a guide is trusted less
_OUTLASTING = 20  # times the longest stay, from which a mean stay may as well be endless
ENDLESS = "endless"  # a source of error that no variance can stand for
_FEWEST_TRIES = 3  # of an action, for a leaf of its own


class Solved(NamedTuple):
    plan: Plan
    forest: Solution
    guided: Solution  # the forest again, on what a few linear backups leave unexplained
    linear: Solution
    lean: Solution | None  # where the state drifts: a linear model with only the curves that the data prove


class Share(NamedTuple):
    """One plan's part in a mean value."""

    solved: Solved
    weight: float = 1.0
    counted: np.ndarray | float = 1.0  # how many times each row's error counts


def solve(chain: Chain, plans: Sequence[Plan], starts: np.ndarray) -> list[Solved]:
    """`starts` are the weights on the arrivals that are to be valued."""
    features = Features(chain, plans)
    forest = Forest(chain, plans, features.ranked)
    walks = [forest.under(plan, starts) for plan in plans]
    plain = [walk.solve() for walk in walks]
    of_lean = solve_lean(features, starts, plain) if chain.drifts else None
    of_linear = solve_linear(features, starts, of_lean or plain)
    return [
        Solved(plan, plain[k], walks[k].solve(of_linear[k][1]), of_linear[k][0], of_lean[k] if of_lean else None)
        for k, plan in enumerate(plans)
    ]


def blend(chain: Chain, starts: np.ndarray, shares: Sequence[Share]) -> Valuation:
    """Weighs a stable model against the linear one by their precision. Their disagreement joins the variance.

    A forest's smoothing would undo a slow drift at every step, so there the stable model is the lean one.
    """
    linear = _reading(chain, starts, shares, "linear")
    stable = _reading(chain, starts, shares, "lean") if chain.drifts else _by_forest(chain, starts, shares)
    of_stable, of_linear = (each.noise(chain.subjects) + each.model_variance for each in (stable, linear))
    weight = of_stable / (of_stable + of_linear) if of_stable else 0.0
    both = combined([stable, linear], [1 - weight, weight])
    both = both.with_model_error("disagreement", math.sqrt(weight * (1 - weight)) * (linear.value - stable.value))
    if any(_is_endless(chain, starts, each.solved) for each in shares):
        both = both.with_model_error(ENDLESS, 0.0)
    return both.with_model_error("untried", sum(each.weight * _untried(chain, starts, each.solved) for each in shares))


def _is_endless(chain: Chain, starts: np.ndarray, solved: Solved) -> bool:
    """Whether, with no discount, the plan puts off the end of a stay for ever. It then has no total to estimate."""
    if chain.discounts.max() < 1:
        return False
    longest = max(np.bincount(chain.subjects).max(), chain.size / max(np.sum(chain.discounts == 0), 1))
    return bool(abs(solved.forest.weights.sum()) > _OUTLASTING * longest * starts.sum())


def _by_forest(chain: Chain, starts: np.ndarray, shares: Sequence[Share]) -> Valuation:
    forest, guided = (_reading(chain, starts, shares, model) for model in ("forest", "guided"))
    trust = _trust_in_guide([each.solved for each in shares])
    both = combined([forest, guided], [1 - trust * _GUIDED_SHARE, trust * _GUIDED_SHARE])
    return both.with_model_error("smoothing", trust * _SMOOTHING_ERROR * (guided.value - forest.value))


def _reading(chain: Chain, starts: np.ndarray, shares: Sequence[Share], model: str) -> Valuation:
    """One model's estimate, kept within what the rewards allow."""
    parts = []
    for share in shares:
        solution: Solution = getattr(share.solved, model)
        weights = share.counted * solution.weights
        influence = weights * solution.errors
        at_first = solution.values[chain.size :]
        start_influence = starts[chain.size :] * (at_first - chain.entry @ at_first)
        model_errors = {"prior": solution.unseen} if len(solution.unseen) else {}
        value = float(starts @ solution.values + influence.sum())
        parts.append(Valuation(value, influence, start_influence, model_errors, weights))
    mean = combined(parts, [share.weight for share in shares])
    low, high = (float(starts.sum()) * end for end in chain.value_bounds)
    return mean._replace(value=min(max(mean.value, low), high))


def _trust_in_guide(solved: Sequence[Solved]) -> float:
    """Below 1 where the guide makes the errors larger on the rows that matter, as when the truth is not smooth."""
    plain = sum(float(np.square(each.forest.weights * each.forest.errors).sum()) for each in solved)
    guided = sum(float(np.square(each.forest.weights * each.guided.errors).sum()) for each in solved)
    return min(_TOLERATED * plain / guided, 1.0) if guided else 1.0


def _untried(chain: Chain, starts: np.ndarray, solved: Solved) -> np.ndarray:
    """For each action that was hardly ever logged, a standard error for the time spent on it. The models only guess."""
    untried = np.bincount(chain.actions, minlength=chain.n_actions) < _FEWEST_TRIES
    visits = starts.copy()
    visits[: chain.size] += chain.discounts * solved.forest.weights
    low, high = chain.value_bounds
    return untried * (visits @ solved.plan.shares) / (visits.sum() or 1) * (high - low) / 2
