"""A policy's advice as one function of tensors, with no branch on their values."""

import math
from copy import deepcopy

import numpy as np
import torch
from torch import Tensor, nn

from ptlearn.errors import DataError
from ptlearn.history.choices import append_choices
from ptlearn.nn.chunks import is_symbolic
from ptlearn.nuisance.blended import BlendedBehaviour
from ptlearn.nuisance.forest import Forest
from ptlearn.policy.actor import Actor
from ptlearn.policy.adviser import Adviser
from ptlearn.policy.guards.base import narrowed
from ptlearn.policy.guards.limits import Limit
from ptlearn.policy.inputs import stage_mask
from ptlearn.policy.rules.tree_q import TreeQ

_COUNTS = {Forest: "depth", BlendedBehaviour: "slants"}  # buffers that set a loop's length or a tensor's shape


class Graph(nn.Module):
    """`Policy.probabilities` on a copy of the actor. A graph cannot raise, so a row that it would refuse is NaN."""

    thresholds: Tensor  # (most in a column, d)
    stage_actions: Tensor | None  # (stages, actions)
    usual_amounts: Tensor | None  # (actions,)

    def __init__(self, policy: Adviser, with_amounts: bool) -> None:
        super().__init__()
        self.actor = _frozen(policy.actor)
        self.choice_columns = policy.choice_columns
        like = self.actor.level
        self.register_buffer("usual_amounts", like.new_tensor(policy.action_amounts) if with_amounts else None)
        self.register_buffer("thresholds", like.new_tensor(_thresholds(policy)))
        self.register_buffer("stage_actions", _stage_actions(policy))
        if self.stage_actions is not None:
            self.stage_column = policy.state_names.index(str(policy.conventions.stage))

    def forward(self, states: Tensor, available: Tensor | None = None) -> Tensor | tuple[Tensor, Tensor]:
        try:
            return self._advise(states, available)
        finally:  # a fixed size turns the checks of values back on, and their errors would hide this cause
            if is_symbolic(states) and _is_fixed(states.shape[0]):
                raise DataError("a module fixes the batch size. Use `states.shape[0]` in place of `len(states)`.")

    def _advise(self, states: Tensor, available: Tensor | None) -> Tensor | tuple[Tensor, Tensor]:
        actor = self.actor
        finite = _is_finite(states)
        x = self._widened(torch.where(finite, states, 0))  # a NaN must not become an index
        available = self._within_stage(x, available)
        x = append_choices(x, available, actor.q.n_actions, self.choice_columns)
        appraisal, lambda_, offered = actor.appraise(x), actor.lambda_at(x), actor.offered(x, available)
        choice = actor.head(appraisal.scores, lambda_, narrowed(offered, appraisal.supported))

        # Runtimes differ on whether a maximum or a sort keeps a NaN, so the scores are asked directly.
        sound = finite.all(1) & offered.any(1) & _is_finite(choice.value) & ~appraisal.scores.isnan().any(1)
        if isinstance(lambda_, Tensor):
            sound = sound & (lambda_ > 0) & _is_finite(lambda_)
        probabilities = torch.where(sound[:, None], choice.probabilities.float(), torch.nan)
        if self.usual_amounts is None:
            return probabilities
        least, most = actor.amount_bounds(x, available).unbind(2)
        amounts = torch.minimum(torch.maximum(self.usual_amounts, least), most)
        return probabilities, torch.where(sound[:, None], amounts.float(), torch.nan)

    def _widened(self, states: Tensor) -> Tensor:
        """In the actor's precision. float32(4.4) is above 4.4, and must still count as at a threshold of 4.4."""
        x = states.to(self.actor.level.dtype)
        for k in range(len(self.thresholds)):  # torch cannot load a program that iterates over an empty tensor
            x = torch.where(states == self.thresholds[k].float(), self.thresholds[k], x)
        return x

    def _within_stage(self, states: Tensor, available: Tensor | None) -> Tensor | None:
        if self.stage_actions is None:
            return available
        stages = states[:, self.stage_column].round().clamp(1, len(self.stage_actions))
        return narrowed(available, self.stage_actions[stages.long() - 1])


def _is_fixed(size: int) -> bool:
    from torch.fx.experimental.symbolic_shapes import is_concrete_int  # slow to import

    return is_concrete_int(size)


def _is_finite(values: Tensor) -> Tensor:
    return values.abs() < torch.inf


def _frozen(actor: Actor) -> Actor:
    frozen = deepcopy(actor).cpu().eval().requires_grad_(False)
    for module in frozen.modules():
        for kind, name in _COUNTS.items():
            if isinstance(module, kind):
                count = int(getattr(module, name))
                delattr(module, name)
                setattr(module, name, count)
    return frozen


def _thresholds(policy: Adviser) -> np.ndarray:
    """Those of the limits and of a rule that float32 cannot hold, (most in a column, d), padded with NaN."""
    boxes = [box for limit in policy.actor.guards_of(Limit) for box in limit.regions()]
    cuts = {(column, end) for box in boxes for column, ends in box.items() for end in ends}
    if isinstance(q := policy.actor.q, TreeQ):
        cuts.update(zip(q.columns.tolist(), q.shown.tolist(), strict=True))
    inexact = [(column, cut) for column, cut in cuts if float(np.float32(cut)) != cut]
    columns = range(len(policy.state_names))
    # Of two that round alike, the lower has the last word, so that the state is at or below both.
    by_column = [sorted((cut for column, cut in inexact if column == j), reverse=True) for j in columns]
    most = max(map(len, by_column))
    return np.array([own + [math.nan] * (most - len(own)) for own in by_column]).T.copy()


def _stage_actions(policy: Adviser) -> Tensor | None:
    stages = np.arange(1, len(policy.conventions.stage_actions) + 1)
    mask = stage_mask(np.tile(stages[:, None], len(policy.state_names)), policy)
    return None if mask is None else torch.from_numpy(mask)
