"""The few actions that could be chosen at each next state. Valuing all the others is most of a fit's work."""

import torch
from torch import Tensor

from ptlearn.data.batch import Batch
from ptlearn.nn.chunks import in_chunks
from ptlearn.nn.head import SparsemaxHead
from ptlearn.nn.linear import LinearModel
from ptlearn.policy.actor import Actor

_CANDIDATES = 4  # the best at the start of a round, beyond which the best at its end seldom lies
_FEW_ACTIONS = 8  # all of which are candidates, as there is little to save
_CHEAP_PAIRS = 15_000  # of a state and an action. In a small log more are, since its fit moves far within a round.
_LAMBDAS = 3  # and any that are within this many lambdas of the best, which may come to share the probability
_HOPELESS = 3  # value range: no action value makes up a larger penalty


def candidates(actor: Actor, q: LinearModel, batch: Batch, weight: Tensor, log_size: int) -> Tensor:
    """A mask (N, actions), for a linear Q with these weights. `batch` may be a part of the log."""
    n_actions = actor.q.n_actions
    guard = actor.adjust(batch, batch.rewards.new_zeros(batch.size, n_actions)).next_adjustment
    if type(actor.head) is not SparsemaxHead:
        return torch.ones_like(guard, dtype=torch.bool)
    margin = _LAMBDAS * torch.as_tensor(actor.lambda_at(batch.next_states), device=guard.device).reshape(-1, 1)
    possible = guard >= guard.amax(1, True) - margin - _HOPELESS * batch.value_range()
    count = max(_CANDIDATES, _CHEAP_PAIRS // log_size)
    if n_actions <= _FEW_ACTIONS or possible.sum() <= (count + 1) * batch.size:
        return possible
    states = actor.standardise(batch.next_states)
    scores = guard + in_chunks(lambda part: q.rough_advantages(part, weight), states, n_actions)
    ranked = scores.topk(count).values
    return scores >= torch.minimum(ranked[:, -1:], ranked[:, :1] - margin)
