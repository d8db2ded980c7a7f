"""Sequential inverse probability weighting, and its doubly robust form."""

from functools import cached_property

import numpy as np

from ptlearn.data.dropout import steps_of
from ptlearn.ope.chain import Chain, Plan
from ptlearn.ope.cohort import Weighting
from ptlearn.ope.valuation import Valuation

_PERIODS = 12  # into which the steps are grouped, each with a level of its own
_RIDGE = 3.0  # rows' worth
_MOST_OWN_WEIGHTS = 200
_MOST_BENT = 20  # columns
_MOST_LEVERAGE = 0.9


class SimpleQ:
    """Least-squares temporal differences on a few terms of the state and the step.

    It need not be right: beside correct weights, it only takes noise away.
    """

    def __init__(self, chain: Chain) -> None:
        self.chain, self.steps = chain, steps_of(chain.subjects)
        self.starts = np.flatnonzero(self.steps == 0)
        self.shared, self.own = self._terms(chain.states, self.steps)
        self.ahead = self._terms(chain.arrivals, np.append(self.steps + 1, np.zeros(len(self.starts), dtype=int)))
        self.x = _mixed(self.shared, self.own, np.eye(chain.n_actions)[chain.actions])
        ridge = np.full(self.x.shape[1], _RIDGE)
        ridge[:_PERIODS] = 1e-6
        self.gram = self.x.T @ self.x + np.diag(ridge)

    def _terms(self, states: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those that all actions share, and those that each has for itself."""
        last = int(self.steps.max())
        periods = steps.clip(max=last) * min(_PERIODS, last + 1) // (last + 1)
        left, x = (1 - steps / (last + 1))[:, None], states.clip(-4, 4)
        bent = [np.abs(x), x * left] if x.shape[1] <= _MOST_BENT else []
        own = [np.ones_like(left), left]
        if 2 * x.shape[1] * self.chain.n_actions <= _MOST_OWN_WEIGHTS:
            own += [x, x * left]
        return np.hstack([periods[:, None] == np.arange(_PERIODS), x, *bent]), np.hstack(own)

    @cached_property
    def _leverage(self) -> np.ndarray:
        return np.einsum("np,np->n", self.x @ np.linalg.inv(self.gram), self.x).clip(max=_MOST_LEVERAGE)

    def solve(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """V at the arrivals, where a policy has these `shares`, and each row's error under a fit without it."""
        chain, z = self.chain, _mixed(*self.ahead, shares)
        system = self.gram - self.x.T @ (chain.discounts[:, None] * z[: chain.size])
        weight = np.linalg.lstsq(system, self.x.T @ chain.rewards)[0]
        values, taken = ((each @ weight).clip(*chain.value_bounds) for each in (z, self.x))
        return values, (chain.targets(values) - taken) / (1 - self._leverage)


def _mixed(shared: np.ndarray, own: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return np.hstack([shared, (shares[:, :, None] * own[:, None]).reshape(len(own), -1)])


def doubly_robust(q: SimpleQ, plan: Plan, weighting: Weighting) -> tuple[Valuation, np.ndarray]:
    """The mean of V at the first states, plus the weighted sum of its errors; and those errors."""
    values, errors = q.solve(plan.shares)
    starts, at_first = q.chain.first_states[q.chain.size :], values[q.chain.size :]
    correction, mean = weighting.total(errors), float(starts @ at_first)
    return correction._replace(value=correction.value + mean, start_influence=starts * (at_first - mean)), errors
