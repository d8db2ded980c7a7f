"""The behaviour policy of a continuous dose."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from ptlearn.data.dose_grid import DoseGrid
from ptlearn.errors import DataError
from ptlearn.nn.next_state import dose_shapes
from ptlearn.nn.state import store
from ptlearn.nuisance.behaviour import Propensities
from ptlearn.nuisance.blended import BlendedBehaviour
from ptlearn.nuisance.forest import Forest
from ptlearn.regression.ard import choose_prior
from ptlearn.regression.cuts import Binned
from ptlearn.regression.trees import Regression, grow_trees
from ptlearn.ridge import ridge_solve

_EVIDENCE_UPDATES = 5
_MOST_ROWS = 8000  # for the forest and the test of whether it is needed
_FEWEST_FOR_FOREST = 50
_LEAST_SPREAD = 0.4  # of the mean spread, so that a line through the spreads cannot reach 0
_KNOTS = 200  # of the table of deviations
_BANDWIDTH = 1.0  # times N^(-1/5) mean deviations: Silverman's rule, narrowed a little to keep gaps open
_TAIL = 0.001  # of the deviations at each end, and at least the outermost one, vouch for nothing
_WALL = 20  # nats that the density loses for each mean deviation beyond them
_LEAST_LOG = -60  # keeps a probability above 0, and a penalty finite


class DoseBehaviour(BlendedBehaviour):
    """Whether a dose is given, as for two actions; then a usual amount, a spread, and the logged deviations from it.

    The deviations keep their own shape, so a care that never strays beyond some band is known not to.
    """

    doses: Tensor  # standardised, of the levels that are a dose
    log_widths: Tensor
    usual: Tensor  # weights on the terms
    spread: Tensor  # weights on the usual amount's terms, and the least spread
    ends: Tensor  # of the deviations
    log_density: Tensor  # at evenly spaced deviations between the ends
    wall: Tensor
    least_log: Tensor

    def __init__(self, state_dim: int, grid: DoseGrid) -> None:
        super().__init__(state_dim, 2)
        self.first = int(grid.has_none)
        self.register_buffer("doses", dose_shapes(grid)[self.first :, 0].clone())
        self.register_buffer("log_widths", torch.tensor(grid.widths(grid.steps())[self.first :], device="cpu").log())
        self.amount_forest = Forest(len(self.doses))
        for name in ("usual", "spread", "ends", "log_density"):
            self.register_buffer(name, torch.zeros(0, dtype=torch.float64, device="cpu"))
        store(self, wall=_WALL, least_log=_LEAST_LOG)

    def fit(self, states: Tensor, actions: Tensor, surely: Sequence[int] = ()) -> Self:
        given = actions >= self.first
        if self.first:
            super().fit(states, given.long(), surely)
        if not given.any():  # as in a part of the log; any dose is then rare, whatever its amount
            given = ~given
        rows = slice(None, None, int(given.sum()) // _MOST_ROWS + 1)
        states, levels = states[given][rows], (actions[given][rows] - self.first).clamp(min=0)
        usual = self._fit_usual(states, levels)
        errors = self.doses[levels] - usual
        least = _LEAST_SPREAD * errors.abs().mean() + self.doses.diff().abs().sum() / len(self.doses) / 8 + 1e-6
        self.spread = torch.cat([_regress(self._terms(usual[:, None]), errors.abs()), least[None]])
        self._fit_deviations(errors / self._spread_at(usual))
        return self

    def fit_probabilities(self, states: Tensor, probabilities: Tensor) -> Self:
        raise DataError(
            "A classifier cannot model continuous doses. Leave `behaviour` out, or cut the doses into levels."
        )

    def sharpen(self, states: Tensor, actions: Tensor, available: Tensor, known: Tensor) -> Self:
        """The density of one amount says little of the others'."""
        return self

    def _fit_usual(self, states: Tensor, levels: Tensor) -> Tensor:
        """Returns each row's usual amount. A forest joins the terms where a tree shows that they miss something."""
        terms, doses = self._terms(states), self.doses[levels]
        self.usual = _regress(terms, doses)
        errors = Regression(doses - terms @ self.usual, torch.ones_like(doses))
        if len(doses) >= _FEWEST_FOR_FOREST and grow_trees(Binned(states.cpu().numpy()), 0 * levels, 1, errors, 0, 1):
            inputs = torch.cat([states, terms @ self.usual[:, None]], 1)
            terms = torch.cat(
                [terms, self.amount_forest.fit(inputs, one_hot(levels, len(self.doses))) @ self.doses[:, None]], 1
            )
            first, self.usual = self.usual, _regress(terms, doses)
            self.usual = torch.cat([first, self.usual])
        return terms @ self.usual[-terms.shape[1] :]

    def _usual_at(self, states: Tensor) -> Tensor:
        terms = self._terms(states)
        first, second = self.usual.tensor_split([terms.shape[1]])
        if not len(second):
            return terms @ first
        shares = self.amount_forest(torch.cat([states, terms @ first[:, None]], 1))
        return torch.cat([terms, shares @ self.doses[:, None]], 1) @ second

    def _spread_at(self, usual: Tensor) -> Tensor:
        return (self._terms(usual[:, None]) @ self.spread[:-1]).clamp(min=self.spread[-1])

    def _fit_deviations(self, deviations: Tensor) -> None:
        tail = min(max(_TAIL, 1 / len(deviations)), 0.25)
        self.ends = deviations.quantile(deviations.new_tensor([tail, 1 - tail])) + deviations.new_tensor([-1e-6, 1e-6])
        low, high = self.ends.tolist()
        knots = torch.linspace(low, high, _KNOTS, dtype=self.ends.dtype, device=self.ends.device)
        distances = (knots[:, None] - deviations) / (_BANDWIDTH * len(deviations) ** -0.2)
        self.log_density = (-distances.square() / 2).logsumexp(1)

    def factors(self, states: Tensor) -> Tensor:
        """`log_kind` and `log_density`."""
        knots = len(self.log_density)
        usual = self._usual_at(states)
        deviations = (self.doses - usual[:, None]) / self._spread_at(usual)[:, None]
        within = deviations.clamp(*self.ends)
        places = (within - self.ends[0]) / (self.ends[1] - self.ends[0]) * (knots - 1)
        below = places.detach().nan_to_num().long().clamp(0, knots - 2)
        density = torch.lerp(self.log_density[below], self.log_density[below + 1], places - below)
        density = density - self.wall * (deviations - within).abs()
        density = (density - density.amax(1, True)).clamp(min=self.least_log)
        if not self.first:
            return torch.stack([torch.zeros_like(density), density], 1)
        none, some = super().forward(states).split(1, 1)
        kind = torch.cat([none, some.expand_as(density)], 1)
        return torch.stack([kind, torch.cat([torch.zeros_like(none), density], 1)], 1)

    def propensities(self, factors: Tensor) -> Propensities:
        kind, density = factors.unbind(1)
        return Propensities(self._log_chances(kind, density).exp(), kind, density)

    def forward(self, states: Tensor) -> Tensor:
        return self._log_chances(*self.factors(states).unbind(1))

    def _log_chances(self, kind: Tensor, density: Tensor) -> Tensor:
        among_doses = (density[:, self.first :] + self.log_widths).log_softmax(1)
        return kind + torch.cat([density[:, : self.first], among_doses], 1)

    def _terms(self, x: Tensor) -> Tensor:
        x = x.clamp(-self.clip, self.clip)
        return torch.cat([torch.ones_like(x[:, :1]), x, x.abs()], 1)


def _regress(terms: Tensor, targets: Tensor) -> Tensor:
    """Ridge weights, each shrunk as the evidence asks. The first term is the constant."""
    gram, moment = terms.T @ terms, terms.T @ targets
    groups = torch.arange(len(gram), device=gram.device)
    prior = choose_prior(gram, moment, targets @ targets, len(targets), groups, _EVIDENCE_UPDATES)
    return ridge_solve(gram, moment, prior.ridge)
