"""Ensembles, whose disagreement is their uncertainty, and the network behind `q="mlp"`."""

from typing import Any

from torch import Tensor, nn

from ptlearn.data.limits import check_limit, check_network
from ptlearn.errors import check_count, check_flag
from ptlearn.nn.layers import EnsembleLinear, GatedLinear, SoftSteps
from ptlearn.nn.next_state import NextState
from ptlearn.nn.q import QNetwork

_MOST_MEMBERS = 64
_MOST_STEPS = 512  # over all columns: in a wide state, each matters too little for its bends to be learned
_MOST_PREDICTED = 32  # columns of a next state
_WIDTH_AFTER = 32  # of h, which is evaluated for every action
_OWN_PENALTY = 1.8
_SMALL_OWN = 0.001  # as a mean square: above this the penalty flattens, and leaves a g that is clearly needed alone


class EnsembleQ(QNetwork):
    """Several Qs in one module. A subclass defines `of_members`.

    Its value is their mean, and its uncertainty their standard deviation. `solvers.Adam` trains each member on its own
    errors, with a different eighth of the subjects left out.

    Args:
        state_dim, n_actions: as for `QNetwork`.

    >>> import torch
    >>> class AffineEnsemble(EnsembleQ):
    ...     def __init__(self, state_dim, n_actions):
    ...         super().__init__(state_dim, n_actions)
    ...         self.layer = EnsembleLinear(5, state_dim, n_actions)
    ...
    ...     def of_members(self, states):
    ...         return self.layer(states)
    >>> AffineEnsemble(state_dim=3, n_actions=2)(torch.zeros(7, 3)).shape
    torch.Size([7, 2])
    """

    def of_members(self, states: Tensor) -> Tensor:
        """(members, batch, n_actions)."""
        raise NotImplementedError

    def for_training(self, states: Tensor, actions: Tensor) -> tuple[Tensor, Tensor]:
        """The values (members, batch, k) of some actions (batch, k), and any penalty on the activations.

        A subclass may know a faster way. The solver weighs the penalty by 1 over the number of transitions.
        """
        values = self.of_members(states)
        return values.gather(2, actions.expand(values.shape[0], -1, -1)), values.new_zeros(())

    def forward(self, states: Tensor) -> Tensor:
        return self.of_members(states).mean(0)

    def with_uncertainty(self, states: Tensor) -> tuple[Tensor, Tensor]:
        values = self.of_members(states)
        mean = values.mean(0)
        variance = (values - mean).square().sum(0) / max(values.shape[0] - 1, 1)
        return mean, (variance + 1e-20).sqrt()  # a root has no gradient at 0


class EnsembleMLPQ(EnsembleQ):
    """Perceptrons on gated soft steps: Q(s, a) = v(s) + g(s, a) + h(m(s, a)), where m predicts the next state.

    v and h are shared by all actions, so every transition teaches them. g is centred over the actions.

    Args:
        state_dim, n_actions: it maps states (batch, state_dim) to action values (batch, n_actions).
        width, depth: the units in each hidden layer of v and g, and the number of those layers.
        members: of the ensemble.
        steps: soft steps along each column, or fewer where all columns together would have over 512.
        next_state: whether to have h. A state of over 32 columns has none.

    >>> import torch
    >>> EnsembleMLPQ(state_dim=3, n_actions=2, next_state=False)(torch.ones(1, 3)).tolist()
    [[0.0, 0.0]]
    """

    def __init__(
        self,
        state_dim: int,
        n_actions: int,
        width: int = 48,
        depth: int = 2,
        members: int = 4,
        steps: int = 10,
        next_state: bool = True,
    ) -> None:
        super().__init__(state_dim, n_actions)
        for name, count in (("width", width), ("depth", depth), ("members", members)):
            check_count(name, count)
        check_count("steps", steps, 0)
        check_flag("next_state", next_state)
        check_limit("The network", members, _MOST_MEMBERS, "members")
        self._options = {"width": width, "depth": depth, "members": members, "steps": steps, "next_state": next_state}
        steps = min(steps, _MOST_STEPS // state_dim)
        check_network(state_dim * (1 + steps), n_actions, width, depth, members)
        self.embedding = SoftSteps(state_dim, steps)
        self.body = _perceptron(GatedLinear(members, state_dim, 1 + steps, width), depth, 1 + n_actions)
        self.next_state = NextState(state_dim, n_actions) if next_state and state_dim <= _MOST_PREDICTED else None
        if self.next_state is not None:
            self.embedding_after = SoftSteps(state_dim, steps)
            self.after = _perceptron(GatedLinear(members, state_dim, 1 + steps, _WIDTH_AFTER), 2, 1)
            for layer in self.after.modules():
                if isinstance(layer, EnsembleLinear):
                    layer.decays = False  # every row teaches h, and it must be sharp enough to tell actions apart

    def prepare(self, states: Tensor, actions: Tensor, next_states: Tensor) -> None:
        self.embedding.prepare(states)
        if self.next_state is not None:
            if not self.next_state.is_fitted:
                self.next_state.fit(states, actions, next_states)
            self.embedding_after.prepare(self.next_state.after(states, actions))

    def of_members(self, states: Tensor) -> Tensor:
        value, own = self._of_the_state(states)
        return value + own + (0 if self.next_state is None else self._of_next_states(self.next_state(states)))

    def for_training(self, states: Tensor, actions: Tensor) -> tuple[Tensor, Tensor]:
        """g is penalised, so that h explains all that it can."""
        value, own = self._of_the_state(states)
        values = value + own.gather(2, actions.expand(own.shape[0], -1, -1))
        if self.next_state is None:
            return values, values.new_zeros(())
        after = self._of_next_states(self.next_state(states).take_along_dim(actions[..., None], 1))
        return values + after, _OWN_PENALTY * (own.square().mean((1, 2)) / _SMALL_OWN).log1p().mean()

    def options(self) -> dict[str, Any]:
        return dict(self._options)

    def _of_the_state(self, states: Tensor) -> tuple[Tensor, Tensor]:
        value, own = self.body(self.embedding(states)).split([1, self.n_actions], 2)
        return value, own - own.mean(2, keepdim=True)

    def _of_next_states(self, predicted: Tensor) -> Tensor:
        outputs = self.after(self.embedding_after(predicted.flatten(0, 1)))[..., 0]
        return outputs.unflatten(1, predicted.shape[:2])


def _perceptron(first: GatedLinear, depth: int, outputs: int) -> nn.Sequential:
    """Its last layer starts at 0, so all actions start alike and their order cannot matter."""
    members, _, width = first.linear.weight.shape
    layers = nn.Sequential(first, nn.SiLU())
    for _ in range(depth - 1):
        layers.extend([EnsembleLinear(members, width, width), nn.SiLU()])
    last = EnsembleLinear(members, width, outputs)
    for parameter in last.parameters():
        nn.init.zeros_(parameter)
    return layers.append(last)
