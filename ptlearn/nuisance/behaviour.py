"""The behaviour policy: how likely the logged care was to take each action."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn

from ptlearn.nn.state import store

_UPDATES = 150  # a fixed number, so that the host never waits for the device
_MOST_DIRECTIONS = 8  # bounds the cost where there are many actions
_MOST_TERMS = 1000  # beyond which only the leading principal components are searched
_COMPONENTS = 200
_CLIP = 5  # standard deviations: an outlier must not make an action look certain
_RIDGE = 0.03  # keeps the weights finite where the care never varies
_PSEUDO_COUNT = 0.1  # for each action, so that one never logged has a finite log-probability
_RATE = 1.5  # of the preconditioned steps, over the root of the likelihood's curvature
_LEAST_CURVATURE = 0.3  # as that root: it stops the steps for a rare action from overshooting


class Propensities(NamedTuple):
    """What a behaviour model makes of some states. Each part is (m, actions)."""

    mu: Tensor
    log_kind: Tensor  # the log of mu or, for a continuous dose, of the chance of no dose or of any
    log_density: Tensor  # of such a dose, as a share of its peak; 0 for any other action

    @property
    def usualness(self) -> Tensor:
        """By which actions are compared, since the probability of one fine level of a dose says little."""
        return (self.log_kind + self.log_density).exp()


class BehaviourModel(nn.Module):
    """mu(a | s), from scaled states. A subclass needs `fit` and `forward`."""

    def fit(self, states: Tensor, actions: Tensor, surely: Sequence[int] = ()) -> Self:
        """The columns in `surely` are known to guide the care, so they need no proof."""
        raise NotImplementedError

    def fit_probabilities(self, states: Tensor, probabilities: Tensor) -> Self:
        """From each row's probabilities of the actions, (rows, n_actions)."""
        raise NotImplementedError

    def sharpen(self, states: Tensor, actions: Tensor, available: Tensor, known: Tensor) -> Self:
        """After `fit`, make what use it can of the known probabilities of the logged actions."""
        return self

    def forward(self, states: Tensor) -> Tensor:
        """Log-probabilities, (batch, n_actions)."""
        raise NotImplementedError

    def factors(self, states: Tensor) -> Tensor:
        """The costly part of `propensities`, which a caller may keep, (batch, factors, n_actions)."""
        return self(states)[:, None]

    def propensities(self, factors: Tensor) -> Propensities:
        log_mu = factors[:, 0]
        return Propensities(log_mu.exp(), log_mu, log_mu.new_zeros(()).expand_as(log_mu))

    def among(self, states: Tensor, available: Tensor) -> Tensor:
        """Probabilities among the available actions, (batch, n_actions)."""
        return self(states).masked_fill(~available, -torch.inf).softmax(1)


def _with_sizes(x: Tensor) -> Tensor:
    return torch.cat([x, x.abs(), torch.ones_like(x.sum(1, True))], 1)


def _identity(like: Tensor) -> Tensor:
    return torch.eye(like.shape[1], dtype=like.dtype, device=like.device)


class LogisticBehaviour(BehaviourModel):
    """The probability of each action in the log, from the scaled state.

    It is a multinomial logistic regression on the few directions in which the action clearly depends on the
    state. A randomised log has none, and a wide state costs no more data than a narrow one.
    """

    directions: Tensor
    weight: Tensor
    clip: Tensor

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__()
        self.register_buffer("directions", torch.zeros(2 * state_dim + 1, 0, dtype=torch.float64, device="cpu"))
        self.register_buffer("weight", torch.zeros(1, n_actions, dtype=torch.float64, device="cpu"))
        store(self, clip=_CLIP)

    def fit(self, states: Tensor, actions: Tensor, surely: Sequence[int] = ()) -> Self:
        taken = actions[:, None] == torch.arange(self.weight.shape[1], device=states.device)
        return self._fit(states, taken.to(states.dtype), surely)

    def _fit(self, states: Tensor, taken: Tensor, surely: Sequence[int]) -> Self:
        share = (taken.sum(0) + _PSEUDO_COUNT) / (len(taken) + _PSEUDO_COUNT * taken.shape[1])
        terms = _with_sizes(states.clamp(-self.clip, self.clip))
        known = terms.new_zeros(terms.shape[1], len(surely))
        known[list(surely), range(len(surely))] = 1
        self.directions = torch.cat([_canonical_directions(terms, taken / share.sqrt()), known], 1)
        x = self._features(states)
        ridge = _RIDGE * _identity(x)
        ridge[-1] = 0
        precondition = torch.linalg.inv(x.T @ x + _identity(x))
        rate = _RATE / (2 * share).sqrt().clamp(min=_LEAST_CURVATURE)  # the likelihood curves less for a rare action
        weight = ahead = torch.cat([x.new_zeros(x.shape[1] - 1, len(share)), share.log()[None]])
        for k in range(_UPDATES if self.directions.shape[1] else 0):
            gradient = x.T @ (taken - (x @ ahead).softmax(1)) - ridge @ ahead
            previous = weight
            weight = ahead + rate * (precondition @ gradient)
            ahead = weight + k / (k + 3) * (weight - previous)  # Nesterov's momentum
        self.weight = weight
        return self

    def _features(self, states: Tensor) -> Tensor:
        return _with_sizes(_with_sizes(states.clamp(-self.clip, self.clip)) @ self.directions)

    def forward(self, states: Tensor) -> Tensor:
        return (self._features(states) @ self.weight).log_softmax(1)


def _canonical_directions(x: Tensor, y: Tensor) -> Tensor:
    """Centred combinations of x, whose last column is 1, that correlate with y beyond what chance gives."""
    centre = x[:, :-1].mean(0)
    centred = x[:, :-1] - centre
    spectrum, axes = _principal_axes(centred)
    whiten = axes / spectrum.sqrt()
    left, strength, _ = torch.linalg.svd(whiten.T @ (centred.T @ y), full_matrices=False)
    chance = math.sqrt((spectrum > 2).sum()) + math.sqrt(y.shape[1] - 1) + 1
    directions = (whiten @ left[:, strength > chance])[:, :_MOST_DIRECTIONS] * math.sqrt(len(x))
    return torch.cat([directions, -(centre @ directions)[None]])


def _principal_axes(centred: Tensor) -> tuple[Tensor, Tensor]:
    """The eigenvalues and eigenvectors of X'X + 1."""
    if centred.shape[1] <= _MOST_TERMS:
        return torch.linalg.eigh(centred.T @ centred + _identity(centred))
    leading = torch.linalg.qr(centred.T @ (centred @ centred[:: len(centred) // _COMPONENTS + 1].T)).Q
    scores = centred @ leading
    spectrum, axes = torch.linalg.eigh(scores.T @ scores + _identity(scores))
    return spectrum, leading @ axes
