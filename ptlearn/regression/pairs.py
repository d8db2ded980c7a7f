"""The features of chosen state-action pairs, without the zeros that stand for every other action's weights."""

from collections.abc import Iterator

import torch
from torch import Tensor

from ptlearn.nn.linear import LinearModel


class Pairs:
    """A matrix X with one row for each chosen pair, kept as a dense block for each action.

    Whatever goes in or comes out for each pair is (states, actions), and is 0 for a pair that was not chosen.
    """

    def __init__(self, q: LinearModel, states: Tensor, chosen: Tensor) -> None:
        self.actions, self.rows = chosen.T.nonzero().T
        self.shape = chosen.shape
        self.sizes = chosen.sum(0).tolist()
        self.places = q.places()
        self.width = len(q.weight)
        self.features = q.compact(states[self.rows], self.actions).contiguous()

    @classmethod
    def taken(cls, q: LinearModel, states: Tensor, actions: Tensor) -> "Pairs":
        return cls(q, states, actions[:, None] == torch.arange(q.n_actions, device=actions.device))

    def _blocks(self) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """For each action: its weights' places, its states' row numbers, and its features."""
        return zip(self.places, self.rows.split(self.sizes), self.features.split(self.sizes), strict=True)

    def _spread(self, parts: list[Tensor]) -> Tensor:
        return self.features.new_zeros(self.shape).index_put((self.rows, self.actions), torch.cat(parts))

    def values(self, weight: Tensor) -> Tensor:
        """x' weight."""
        return self._spread([x @ weight[place] for place, _, x in self._blocks()])

    def variances(self, covariance: Tensor) -> Tensor:
        """x' covariance x."""
        return self._spread([(x @ covariance[place][:, place]).mul_(x).sum(1) for place, _, x in self._blocks()])

    def mix(self, shares: Tensor) -> Tensor:
        """Each state's sum over a of shares[:, a] x(s, a), (states, weights)."""
        used = shares[self.rows, self.actions].nonzero()[:, 0]
        rows, actions = self.rows[used], self.actions[used]
        return self._sum_into(rows, self.shape[0], actions, self.features[used] * shares[rows, actions, None])

    def group_sums(self, groups: Tensor, count: int, weights: Tensor) -> Tensor:
        """Z'WX, (count, weights), for the indicators Z of each state's group."""
        n_actions = self.shape[1]
        sums = self.features.new_zeros(count * n_actions, self.features.shape[1])
        sums.index_add_(0, groups[self.rows] * n_actions + self.actions, self.features * weights[self.rows, None])
        keys = torch.arange(len(sums), device=sums.device)
        return self._sum_into(keys // n_actions, count, keys % n_actions, sums)

    def _sum_into(self, rows: Tensor, count: int, actions: Tensor, features: Tensor) -> Tensor:
        """Adds compact features into full rows. No row may get an action twice."""
        n_actions = self.shape[1]
        n_own = (self.width - features.shape[1]) // max(n_actions - 1, 1)
        n_common = features.shape[1] - n_own
        total = features.new_zeros(count, self.width)
        total[:, :n_common] = features.new_zeros(count, n_common).index_add_(0, rows, features[:, :n_common])
        total[:, n_common:].unflatten(1, (n_actions, n_own))[rows, actions] = features[:, n_common:]
        return total

    def gram(self, weights: Tensor) -> Tensor:
        """X'WX, for a weight for each state."""
        total = self.features.new_zeros(self.width, self.width)
        for place, rows, x in self._blocks():
            total[place[:, None], place] += x.T @ (x * weights[rows, None])
        return total

    def against(self, by_state: Tensor) -> Tensor:
        """X'Y, for Y with one entry or one row for each state."""
        total = by_state.new_zeros(self.width, *by_state.shape[1:])
        for place, rows, x in self._blocks():
            total.index_add_(0, place, x.T @ by_state[rows])
        return total
