"""Whether a longer view would change a discounted policy. Nothing is fitted again.

Let m(s, a) be the next state, and let the matrix A carry a change in the state one step on. To first order, raising
the discount from gamma to g adds (g - gamma) v' (I - g A)^-1 m(s, a) to each action's value, where v is the slope of V
in the states that the policy leads to. A policy that gets where it wants to be has no slope left there.
"""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from ptlearn.checks.fit import Fit
from ptlearn.data.batch import Batch
from ptlearn.data.horizon import enough_end, slow_columns
from ptlearn.errors import AVERAGE, Notice
from ptlearn.nn.head import LogitHead
from ptlearn.nn.next_state import NextState, greedy_walk
from ptlearn.policy.actor import Actor

_LONGER = 0.995  # g
_LONG_ENOUGH = 0.99  # a discount from which that sees little further
_FEWEST_ROWS = 100
_ROWS = 3000
_PROBE_ROWS = 200
_MOST_COLUMNS = 6  # along which V's slope is measured: those that the actions move furthest
_STRIDE = 0.5  # standard deviations to each side, so that a slope spans steps and wiggles
_BY_CHANCE = (10, 3)  # the chi-square that an effect of the actions must exceed: this, and this for each action
_TINY = 1e-6
_MUCH = 0.15  # of the states
_NEAR_TIE = 0.1  # of the rewards' standard deviation: a smaller gain is no change
_WORTH = 0.15  # the same, for the mean gain over all states


@torch.no_grad()
def short_sight_warnings(fit: Fit) -> list[Notice]:
    """Where no column is slow, the far future is alike after every action."""
    actor, data, gamma = fit.actor, fit.log, fit.horizon.discount
    if isinstance(actor.head, LogitHead) or actor.clones or not 0 < gamma < _LONG_ENOUGH:
        return []
    rows = fit.batch.thinned(_ROWS)
    going_on = rows.take(np.flatnonzero(rows.discounts.cpu().numpy()))
    if going_on.size < _FEWEST_ROWS or not slow_columns(going_on.states, going_on.next_states):
        return []
    model = fit.nuisances.next_state_while_going_on
    gains = _gains_of_a_longer_view(actor, model, going_on, gamma, going_on.size / rows.size)
    spread = rows.rewards.std()
    if (gains > _NEAR_TIE * spread).double().mean() < _MUCH or gains.mean() < _WORTH * spread:
        return []
    longer = "1" if enough_end(data) else "0.99" if data.terminals.any() else AVERAGE
    message = (
        f"gamma={gamma:g} looks about {1 / (1 - gamma):.0f} steps ahead, and some effects take longer. "
        f"A longer view would change much of the policy. If the long run matters, use gamma={longer}."
    )
    return [Notice("short_sighted", message)]


def _gains_of_a_longer_view(actor: Actor, model: NextState, rows: Batch, discount: float, survival: float) -> Tensor:
    """In some states, how far the longer view rates its own choice above Q's. A pull to the care would hide that."""
    probe = rows.thinned(_PROBE_ROWS)
    barrier = actor.barrier(probe.states, probe.available, actor.survey(probe.states))
    scores = actor.action_values(probe.states) + barrier
    own = scores.argmax(1)
    before, after = actor.standardise(rows.states), actor.standardise(rows.next_states)
    noise = after - model.after(before, rows.actions)
    scaled = actor.standardise(probe.states)
    reached = model(scaled)
    moved = _moved_by_actions(reached, rows.actions, noise)
    lasting = (moved * (reached - reached.mean(1, True))) @ _persistence(model, survival)
    reach = lasting.square().mean((0, 1))
    if not reach.any():
        return torch.zeros_like(probe.rewards)
    *_, (_, _, later) = greedy_walk(model, partial(_values, actor, probe), scaled, noise, scaled.aminmax(dim=0))
    for j in reach.topk(min(_MOST_COLUMNS, int(reach.count_nonzero()))).indices.tolist():
        scores = scores + (_LONGER - discount) * _slope(actor, probe, later, j) * lasting[..., j]
    return scores.amax(1) - scores.gather(1, own[:, None])[:, 0]


def _persistence(model: NextState, survival: float) -> Tensor:
    """(I - g A)^-1, for states as rows. Growth cannot go on for ever, so it is scaled down to none."""
    carry = model.linear[:-1].mean(1)
    carry = survival * carry / torch.linalg.eigvals(carry).abs().max().clamp(min=1)
    return torch.linalg.inv(torch.eye(len(carry), dtype=carry.dtype, device=carry.device) - _LONGER * carry)


def _moved_by_actions(reached: Tensor, actions: Tensor, noise: Tensor) -> Tensor:
    """Whether each column clearly is. An effect that is only noise would otherwise be magnified too."""
    n_actions = reached.shape[1]
    often = torch.bincount(actions, minlength=n_actions).to(reached.dtype)[:, None]
    effects = reached - (often * reached).sum(1, True) / len(actions)
    chi_square = (often * effects.square().mean(0)).sum(0) / (noise.square().mean(0) + _TINY)
    return chi_square > _BY_CHANCE[0] + _BY_CHANCE[1] * n_actions


def _slope(actor: Actor, probe: Batch, states: Tensor, column: int) -> Tensor:
    """V's mean slope along a column at these scaled states, measured within the logged range."""
    bounds = actor.standardise(probe.states)[:, column].aminmax()
    below, above = states.clone(), states.clone()
    below[:, column] = (states[:, column] - _STRIDE).clamp(*bounds)
    above[:, column] = (states[:, column] + _STRIDE).clamp(*bounds)
    rise = _values(actor, probe, above).amax(1) - _values(actor, probe, below).amax(1)
    return rise.mean() / (above - below)[:, column].mean().clamp(min=_TINY)


def _values(actor: Actor, probe: Batch, scaled: Tensor) -> Tensor:
    """Q at scaled states, among the actions that the probe's rows have on offer."""
    scale = actor.standardise
    states = scale.shift + scaled / torch.where(scale.gain == 0, 1, scale.gain)
    return actor.action_values(states) + actor.barrier(states, probe.available)
