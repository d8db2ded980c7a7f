"""Newton steps for a linear Q: least-squares policy iteration, with automatic relevance determination."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ptlearn.data.batch import Batch, spread_rows
from ptlearn.data.horizon import Average
from ptlearn.errors import DataError, check_count, check_flag, check_number
from ptlearn.learners.run import Run, Snapshot
from ptlearn.learners.solvers.candidates import candidates
from ptlearn.learners.solvers.long_run import relative_uncertainty, through_the_gain, unproven_curves
from ptlearn.learners.solvers.objective import Objective
from ptlearn.nn.kernel import FeatureKernel
from ptlearn.nn.linear import LinearModel
from ptlearn.regression.ard import choose_prior
from ptlearn.regression.pairs import Pairs
from ptlearn.ridge import precision_weights, ridge_inverse

_STEPS_PER_ROUND = 3  # an early round only has to be good enough to choose the next one's features
_EVIDENCE_UPDATES = 8  # the prior variances hardly move after this many
_ROUGH = 1500  # rows for the first round
_SMALL = 8000  # rows: only the last rounds use more
_LARGE = 12_000  # rows, from which misfit outweighs noise, so that it pays to weigh them by where the policy goes
_CHUNK_ROWS = 4096  # bounds memory
_CHUNK_ENTRIES = 2**24  # of predicted next states: fewer rows where a wide state has many candidates
_CACHED = 80_000_000  # features that are kept from step to step; any more are computed again
_SEARCHED = 10_000_000  # features in the search for further ones
_PRECISE = 100_000  # rows: more do not tighten the stopping rule, so that time stays linear
_LOOK_AHEAD = 0.85  # the share of V(s')'s gradient in the Jacobian: all of it can leap to a spurious root
_TRUST = 0.5  # each fall of the loss cuts what is left out of that share by this much, for a gamma near 1
_PLAIN_STEPS = 2  # falls that earn nothing, since most fits settle within them
_MOST_FALLS = 4  # after which 99% of the gradient is in
_DAMPING = 0.7  # of the step, for each rise of the loss in this round; it ends cycles between two policies
_BLOWN_UP = 3  # times the loss before a step. Smaller rises are usual where the policy changes.
_LENGTHS = (1, 1 / 2, 1 / 4, 1 / 8, 0)
_SAMPLE = 1000  # rows that rank the columns and fit a learned Psi


@dataclass(frozen=True)
class Newton:
    """Solves X' W error = ridge * weight: the root of the kernel loss whose critic is Q's own features X.

    Attributes:
        max_steps: Newton steps, over all rounds.
        rounds: how often the features, the ridge and the weights W are chosen, each time from a better fit.
            A large log gets one more.
        tolerance: stop when the equation holds to this fraction of its own sampling noise.
        pessimism: posterior standard deviations taken off Q, in the targets and when acting.
        reweight: let W give less say to noisy transitions and, in a large log, to those far from where the
            policy goes; otherwise W is 1.
    """

    rounds: int = 4
    max_steps: int = 30
    tolerance: float = 0.3
    pessimism: float = 1.0
    reweight: bool = True

    def __post_init__(self) -> None:
        check_count("rounds", self.rounds)
        check_count("max_steps", self.max_steps)
        check_number("tolerance", self.tolerance)
        check_number("pessimism", self.pessimism, ends="[)")
        check_flag("reweight", self.reweight)

    def start(self, objective: Objective, batch: Batch) -> Run:
        if objective.loss is not None:
            raise DataError("solver=newton has its own critic, so it takes no loss. Use solver=adam with yours.")
        return _NewtonRun(self, objective, batch)


class _Chunk(NamedTuple):
    taken: Pairs  # the features of each (s, a)
    ahead: Pairs  # and of each s' with its candidates


class _Standing(NamedTuple):
    """Of the current weights."""

    loss: Tensor
    residual: Tensor  # X'W error - ridge * weight
    slopes: Tensor  # of gamma V(s') in each Q(s', a)
    pt_error: Tensor  # its root mean square


class _NewtonRun(Run):
    candidates: Tensor
    gram: Tensor
    ridge: Tensor
    noise: Tensor
    row_weights: Tensor
    losses: Tensor  # of this round's steps
    best: Tensor
    first_weight: Tensor  # of this round, which chose its candidates

    def __init__(self, settings: Newton, objective: Objective, batch: Batch) -> None:
        super().__init__(objective.actor, batch, settings.max_steps)
        if not isinstance(self.actor.q, LinearModel):
            raise DataError(f"solver=newton needs a linear Q. Use solver=adam for {type(self.actor.q).__name__}.")
        self.settings = settings
        self.objective = objective
        self.q = self.actor.q
        self.everything = batch  # `self.batch` holds only the current round's rows
        # Where the policy goes is first guessed from a part of a large log, so one more round guesses from all.
        self.rounds = settings.rounds + (batch.size >= _LARGE)
        self.cache: list[_Chunk] = []
        self.standing: _Standing | None = None
        self.drifts = bool(batch.drifting_columns())
        self.bounds = batch.value_bounds(self.actor.largest_bonus(batch.next_states))
        for name in ("gram", "ridge", "noise", "row_weights", "losses", "best", "first_weight"):
            self.register_buffer(name, batch.rewards.new_zeros(0))

    @torch.no_grad()
    def step(self, number: int, rng: np.random.Generator) -> dict[str, float]:
        round_, within = divmod(number - 1, _STEPS_PER_ROUND)
        if within == 0 and round_ < self.rounds:
            self._begin_round(round_)
        here = self.standing or self._assess()
        self._record(here.loss)
        self._advance(self._newton_step(here.residual, self._ahead(here.slopes)), here.loss)
        if round_ >= self.rounds - 1:
            self.done = here.loss <= self.settings.tolerance**2 * self._sampling_noise()
        return {"loss": float(here.loss), "pt_error": float(here.pt_error)}

    def _advance(self, step: Tensor, loss: Tensor) -> None:
        """Backtracking: a step that blows the loss up is taken back, and tried at half its length."""
        start = self.q.weight.clone()
        for length in _LENGTHS:
            self.q.weight.copy_(start + length * step)
            self.standing = self._assess()
            if self.standing.loss <= _BLOWN_UP * loss:
                return

    def _newton_step(self, residual: Tensor, ahead: Tensor) -> Tensor:
        """Bolder while the loss falls, and shorter once it has risen."""
        rises = (self.losses.diff() > 0).sum().double()
        falls = len(self.losses) - 1 - rises
        share = 1 - (1 - _LOOK_AHEAD) * _TRUST ** (falls - 2 * rises - _PLAIN_STEPS).clamp(0, _MOST_FALLS)
        jacobian = self.gram - share * ahead + self.ridge.diag()
        if isinstance(self.everything.horizon, Average):
            jacobian -= (1 - share) * through_the_gain(self.q, self.gram, ahead)
        return _DAMPING**rises * torch.linalg.solve(jacobian, residual)

    def _record(self, loss: Tensor) -> None:
        self.losses = torch.cat([self.losses, loss[None]])
        if loss <= self.losses.min():
            self.best = self.q.weight.clone()

    def _sampling_noise(self) -> Tensor:
        """The loss that the true weights would have."""
        return self.noise * len(self.q.weight) / min(self.batch.size, _PRECISE)

    def psi_at(self, states: Tensor, probabilities: Tensor) -> Tensor:
        return self.objective.psi_at(states, probabilities)

    def finish(self) -> None:
        self.cache.clear()
        if not self.done:
            self.q.reset_weight(self.best)

    @torch.no_grad()
    def resume(self, snapshot: Snapshot) -> None:
        super().resume(snapshot)
        if not len(self.first_weight):  # format version 1 had no candidates
            self.first_weight = self.q.weight.detach().clone()
        self._use(self._rows_of_round((snapshot.step - 1) // _STEPS_PER_ROUND))
        self._adjust()

    def _rows_of_round(self, round_: int) -> Batch:
        last = round_ >= self.settings.rounds - 1
        if last:
            return self.everything
        return self.everything.thinned(_SMALL if round_ else _ROUGH)

    def _slices(self, actions_per_row: int = 1) -> list[slice]:
        rows = min(_CHUNK_ROWS, _CHUNK_ENTRIES // (self.q.state_dim * actions_per_row))
        return [slice(start, start + rows) for start in range(0, self.batch.size, rows)]

    def _taken(self, rows: Batch) -> Pairs:
        return Pairs.taken(self.q, self.actor.standardise(rows.states), rows.actions)

    def _chunks(self) -> Iterator[tuple[slice, Batch, _Chunk]]:
        for k, where in enumerate(self._slices(int(self.candidates.sum(1).max().clamp(min=1)))):
            rows = self.batch.take(where)
            if k < len(self.cache):
                yield where, rows, self.cache[k]
                continue
            chunk = _Chunk(
                self._taken(rows), Pairs(self.q, self.actor.standardise(rows.next_states), self.candidates[where])
            )
            if k == len(self.cache) and (k + 1) * sum(each.features.numel() for each in chunk) <= _CACHED:
                self.cache.append(chunk)
            yield where, rows, chunk

    def _look_ahead(self, rows: Batch, chunk: _Chunk) -> tuple[Tensor, Tensor]:
        """V(s'), held within what the rewards allow, and the slope of gamma V(s') in each Q(s', a)."""
        choice = self.objective.look_ahead(rows, chunk.ahead.values(self.q.weight))
        value = choice.value.clamp(*self.bounds)
        return value, choice.probabilities * (rows.discounts * (value == choice.value))[:, None]

    def _assess(self) -> _Standing:
        residual = -self.ridge * self.q.weight
        squares, slopes = torch.zeros_like(self.noise), []
        for where, rows, chunk in self._chunks():
            next_value, of_rows = self._look_ahead(rows, chunk)
            if self.objective.is_temporal_difference:  # spares valuing the actions not taken
                errors = rows.rewards + rows.discounts * next_value - chunk.taken.values(self.q.weight).sum(1)
            else:
                errors = self.objective.errors(rows, next_value)
            residual += chunk.taken.against(self.row_weights[where] * errors)
            squares += errors @ errors
            slopes.append(of_rows)
        loss = FeatureKernel(self.q.features, self.gram + self.ridge.diag()).squared_norm(residual) / self.batch.size
        return _Standing(loss, residual, torch.cat(slopes), (squares / self.batch.size).sqrt())

    def _ahead(self, slopes: Tensor) -> Tensor:
        """X'W gamma E x(s', a')."""
        weighted = slopes * self.row_weights[:, None]
        ahead = torch.zeros_like(self.gram)
        for where, _, chunk in self._chunks():
            ahead += chunk.taken.against(chunk.ahead.mix(weighted[where]))
        return ahead

    def _begin_round(self, round_: int) -> None:
        """Bayesian regression of r + gamma V(s') on new features. It sets the ridge, the start and the pessimism."""
        if round_ == 0:
            self._use(self._rows_of_round(0))
            self.row_weights = torch.ones_like(self.batch.rewards)
            # These targets hold no future, so their evidence would drop what matters only later.
            self._regress(self.batch.rewards, evidence_updates=0)
        else:
            fitted, targets = self._fitted_and_targets(self._rows_of_round(round_))
            noise_weights = precision_weights(fitted, targets) if self.settings.reweight else 1
            weights = noise_weights * self._adapt_features()
            self.row_weights = weights / weights.mean()
            self._regress(targets, _EVIDENCE_UPDATES)
            if self._grow_features(targets):
                self._regress(targets, _EVIDENCE_UPDATES)
        self.first_weight = self.q.weight.clone()
        self._adjust()
        self.losses, self.standing = self.losses[:0], None

    def _use(self, batch: Batch) -> None:
        self.batch = batch
        self.cache = []

    def _adjust(self) -> None:
        """Fix, for this round, which actions are candidates at each next state and what is taken off their values."""
        self.candidates = candidates(self.actor, self.q, self.batch, self.first_weight, self.everything.size)
        variances = torch.cat([chunk.ahead.variances(self.q.covariance) for *_, chunk in self._chunks()])
        uncertainty = variances.relu().sqrt()
        if self.drifts:
            uncertainty = relative_uncertainty(uncertainty, self.candidates)
        self.batch = self.actor.adjust(self.batch, uncertainty, self.candidates)

    def _fitted_and_targets(self, rows: Batch) -> tuple[Tensor, Tensor]:
        """Q(s, a) and r + gamma V(s') under the last round's fit, for the rows of this one."""
        if rows.size != self.batch.size:
            self._use(rows)
            self.first_weight = self.q.weight.clone()
            self._adjust()
        fitted, next_values = [], []
        for _, part, chunk in self._chunks():
            fitted.append(chunk.taken.values(self.q.weight).sum(1))
            next_values.append(self._look_ahead(part, chunk)[0])
        self.cache = []  # the features are about to change
        return torch.cat(fitted), self.batch.rewards + self.batch.discounts * torch.cat(next_values)

    def _adapt_features(self) -> Tensor:
        """Returns how much each row matters."""
        scale = self.actor.standardise
        sample = self.batch.thinned(_SAMPLE)
        self.objective.fit_psi(sample)
        if self.batch.size >= _LARGE and self.settings.reweight:
            everything = scale(self.batch.states), self.batch.actions
            return self.q.adapt_to_policy((scale(sample.states), sample.actions), *everything)
        self.q.adapt(scale(sample.states), sample.actions)
        return torch.ones_like(self.batch.rewards)

    def _grow_features(self, targets: Tensor) -> bool:
        rows = torch.from_numpy(spread_rows(self.batch.size, _SEARCHED // len(self.ridge))).to(targets.device)
        states = self.actor.standardise(self.batch.states[rows])
        return self.q.grow(states, self.batch.actions[rows], self.ridge, targets[rows], self.row_weights[rows])

    def _regress(self, targets: Tensor, evidence_updates: int) -> None:
        """Choose the prior, drop the features that it leaves idle, and give Q the posterior's mean and covariance."""
        gram, moment = self._normal_equations(targets)
        squares = self.row_weights @ targets**2
        prior_after = partial(choose_prior, gram, moment, squares, self.batch.size, self.q.groups())
        prior = prior_after(evidence_updates)
        wanted = prior.kept
        if self.drifts:
            tuned = prior if evidence_updates else prior_after(_EVIDENCE_UPDATES)
            wanted = wanted & ~unproven_curves(self.q, gram, moment, tuned)
        kept = self.q.keep(wanted)
        self.gram = gram[kept][:, kept]
        self.ridge = prior.ridge[kept]
        self.noise = prior.noise
        inverse = ridge_inverse(self.gram, self.ridge)
        self.q.reset_weight(inverse @ moment[kept])
        self.q.covariance = self.settings.pessimism**2 * prior.noise * inverse

    def _normal_equations(self, targets: Tensor) -> tuple[Tensor, Tensor]:
        """X'WX and X'Wy."""
        moment = torch.zeros_like(self.q.weight)
        gram = moment.new_zeros(len(moment), len(moment))
        for where in self._slices():
            x = self._taken(self.batch.take(where))
            gram += x.gram(self.row_weights[where])
            moment += x.against(self.row_weights[where] * targets[where])
        return gram, moment
