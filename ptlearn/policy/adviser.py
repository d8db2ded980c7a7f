"""The questions that a policy answers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ptlearn.data.actions import usual_amounts
from ptlearn.data.conventions import Conventions
from ptlearn.data.dose_grid import DoseGrid
from ptlearn.data.horizon import Gamma, horizon_of
from ptlearn.errors import Notice, check_count
from ptlearn.history.choices import append_choices
from ptlearn.history.memory.recall import Memory
from ptlearn.nn.chunks import in_chunks
from ptlearn.nn.precision import KeepsPrecision
from ptlearn.nuisance.density import Coverage
from ptlearn.policy.action_space import ActionSpace, BinnedDoses, ContinuousDoses
from ptlearn.policy.actor import Actor
from ptlearn.policy.amounts import Amounts
from ptlearn.policy.inputs import as_tensors, with_blanks
from ptlearn.policy.past import as_numbers, checked_past, one_for_each, recalled_columns
from ptlearn.policy.scored import Scored


class Adviser(KeepsPrecision):
    """`Policy` adds the ways to derive and store one, and documents the attributes."""

    _dose_steps: Tensor  # between the levels of a continuous dose, with 0 across a gap

    def __init__(
        self,
        actor: Actor,
        state_names: Sequence[str],
        action_labels: Sequence[Any],
        gamma: Gamma,
        warnings: Sequence[Notice] = (),
        details: dict[str, Any] | None = None,
        categories: dict[str, list[str]] | None = None,
        dose_cuts: list[float] | None = None,
        minimise: bool = False,
        conventions: Conventions | dict[str, Any] | None = None,
        choice_columns: Sequence[int] = (),
        action_amounts: list[float] | None = None,
        memory: Memory | Sequence[dict[str, Any]] = (),
    ) -> None:
        super().__init__()
        self.actor = actor
        self.actor.added_columns = actor.q.state_dim - len(state_names)
        self.choice_columns = list(choice_columns)
        self.coverage = Coverage(len(state_names)).to(actor.level.device)
        self.state_names = list(state_names)
        self.action_labels = list(action_labels)
        self.categories = dict(categories or {})
        self.dose_cuts = dose_cuts
        self.action_amounts = action_amounts or usual_amounts(action_labels, dose_cuts, np.zeros(0), None)
        self.memory = memory if isinstance(memory, Memory) else Memory.from_description(memory)
        self.minimise = minimise
        self.conventions = conventions if isinstance(conventions, Conventions) else Conventions(**conventions or {})
        self.gamma = gamma
        self.details = dict(details or {})
        self.warnings = [Notice(*warning) for warning in warnings]
        amounts = self.action_amounts if self.conventions.continuous else None
        steps = DoseGrid.of(amounts, dose_cuts).steps() if amounts else np.zeros(0)
        self.register_buffer("_dose_steps", actor.level.new_tensor(steps))

    @property
    def lambda_(self) -> float | nn.Module:
        return self.actor.lambda_

    def forward(self, states: Any, available: Any = None, past: Any = None) -> Any:
        return self.probabilities(states, available, past=past)

    def probabilities(self, states: Any, available: Any = None, *, epsilon: float = 0.0, past: Any = None) -> Any:
        """(m, actions), with columns in the order of `action_labels`: for a continuous dose, its fine levels.

        With `epsilon`, each of a row's k available actions gets epsilon + (1 - k epsilon) times its probability.
        One that a limit rules out is not available.
        """
        return _like(states, score(self, states, available, past).probabilities(epsilon))

    def q_values(self, states: Any, available: Any = None, *, past: Any = None) -> Any:
        """Q itself, (m, actions), before any guard. It is in the reward's units, so higher is better.

        With `minimise` the reward is minus the outcome. With gamma="average", only the differences in a row mean
        something. `available` bars nothing here, but a policy may read what it says of the subject.
        """
        x, _ = self._inputs(states, available, past)
        with torch.set_grad_enabled(torch.is_grad_enabled() and x.requires_grad):
            return _like(states, in_chunks(self.actor.action_values, x, len(self.action_labels)))

    def value(self, states: Any, *, past: Any = None) -> Any:
        """The learner's own opinion of each state, (m,). It is no evidence of how good the policy is.

        With gamma="average" it is in reward per step.
        """
        value = score(self, states, past=past).choice().value * horizon_of(self.gamma).unit
        return _like(states, -value if self.minimise else value)

    def recommend(self, states: Any, available: Any = None, *, past: Any = None) -> Any:
        """The label of the most probable action, (m,). For a continuous dose, the best amount."""
        space = space_of(self)
        return _as_actions(states, space.best(score(self, states, available, past)), space.is_continuous)

    def dose(self, states: Any, available: Any = None, *, past: Any = None) -> Any:
        """The best amount, (m,). For a binned dose, that is the median of the doses logged in the best level.

        No amount lies beyond the policy's limits, such as the range that this stage or group was given.
        """
        return _like(states, torch.from_numpy(_amounts(self, states, available, past).best()))

    def dose_range(self, states: Any, available: Any = None, *, past: Any = None) -> Any:
        """The ends of the near-best amounts around `dose`, (m, 2). A larger lambda widens them."""
        return _like(states, torch.from_numpy(_amounts(self, states, available, past).ends()))

    def sample(
        self,
        states: Any,
        available: Any = None,
        seed: int | np.random.Generator | None = None,
        *,
        epsilon: float = 0.0,
        return_probability: bool = False,
        past: Any = None,
    ) -> Any:
        """Labels drawn from the probabilities, (m,), and on request the probability with which each was drawn.

        With no seed, each call draws afresh: a fixed one would give every patient of a trial the same draw.
        A continuous policy gives amounts and their densities, but for no dose its probability.
        """
        space = space_of(self)
        drawn, chances = space.draw(score(self, states, available, past), epsilon, seeded(seed))
        actions = _as_actions(states, drawn, space.is_continuous)
        return (actions, _like(states, torch.from_numpy(chances))) if return_probability else actions

    def outside(self, states: Any, *, past: Any = None) -> Any:
        """Whether each state lies outside the data that the policy was fitted on, (m,)."""
        own = self.actor.users_columns
        x, _ = self._inputs(states, past=past)
        flags = in_chunks(lambda part: self.coverage(own(part), own(self.actor.standardise(part))), x.detach(), 1)
        return flags.to(states.device) if isinstance(states, Tensor) else flags.cpu().numpy()

    def first_past(self, n: int) -> np.ndarray:
        """The past of n subjects with no history, (n, k). Without memory, k is 0."""
        check_count("n", n, 0)
        return np.zeros((n, self.memory.n_slots))

    def remember(self, past: Any, states: Any, actions: Any, rewards: Any) -> np.ndarray:
        """The past of m subjects after one more step, (m, k).

        An action of None marks a hole, and so does a NaN in what the memory reads: what was recent is
        forgotten, and how the subject responds is kept.

        Args:
            past: from `first_past`, or from the last call.
            states: in which the actions were taken.
            actions: (m,), the labels of what was really done, or the amounts of a continuous dose.
            rewards: (m,), what followed, as the data's own column had it.
        """
        x = with_blanks(states, self)
        slots = checked_past(self.memory, past, len(x))
        outcomes = one_for_each(as_numbers(rewards, "rewards"), len(x), "rewards")
        indices = space_of(self).indices(actions, len(x))
        return self.memory.step(slots, x, indices, -outcomes if self.minimise else outcomes)

    def _inputs(self, states: Any, available: Any = None, past: Any = None) -> tuple[Tensor, Tensor | None]:
        """The states as the actor takes them, and the mask."""
        x, mask = as_tensors(states, available, self, self.actor.level)
        if len(self.memory) or past is not None:
            x = torch.cat([x, x.new_tensor(recalled_columns(self.memory, past, x.detach().cpu().numpy()))], 1)
        return append_choices(x, mask, len(self.action_labels), self.choice_columns), mask


def score(policy: Adviser, states: Any, available: Any = None, past: Any = None) -> Scored:
    """The costly part of every question to a policy. Keep the result to ask several."""
    return Scored.of(policy.actor, *policy._inputs(states, available, past))


def space_of(policy: Adviser) -> ActionSpace:
    parts = policy.action_labels, policy.dose_cuts, policy.action_amounts
    if policy.conventions.continuous:
        return ContinuousDoses(*parts, policy._dose_steps.cpu().double().numpy())
    return ActionSpace(*parts) if policy.dose_cuts is None else BinnedDoses(*parts)


def _amounts(policy: Adviser, states: Any, available: Any, past: Any) -> Amounts:
    return space_of(policy).amounts(score(policy, states, available, past))


def _as_actions(states: Any, actions: np.ndarray, are_amounts: bool) -> Any:
    if are_amounts:
        return _like(states, torch.from_numpy(actions))
    as_tensor = isinstance(states, Tensor) and actions.dtype.kind in "biuf"  # a tensor cannot hold words
    return torch.as_tensor(actions, device=states.device) if as_tensor else actions


def seeded(seed: int | np.random.Generator | None) -> np.random.Generator:
    if seed is not None and not isinstance(seed, np.random.Generator):
        check_count("seed", seed, 0)
    return np.random.default_rng(seed)


def _like(states: Any, result: Tensor) -> Any:
    if not isinstance(states, Tensor):
        return result.cpu().numpy()
    return result.to(states.device, states.dtype if states.is_floating_point() else result.dtype)
