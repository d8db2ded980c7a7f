"""The nuisance models of one data set. Each is fitted when it is first asked for, and only then."""

from collections.abc import Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ptlearn.data.added import recalled_columns
from ptlearn.data.batch import Batch, spread_rows
from ptlearn.data.trajectories import Trajectories
from ptlearn.nn.next_state import NextState
from ptlearn.nuisance.assignment import Assignments
from ptlearn.nuisance.behaviour import BehaviourModel
from ptlearn.nuisance.density import Density
from ptlearn.nuisance.soft_labels import classified
from ptlearn.regression.scaling import Standardiser

PREPARATION_ROWS = 20_000  # more slow these models down, and hardly improve them
_DENSITY_ROWS = 5000  # enough to place the density's clusters
_DENSITY_COLUMNS = 12  # in more, every state is far from the others


class Nuisances:
    """`batch` holds the `data`, and the two models are given unfitted. All take states as `scale` gives them."""

    def __init__(
        self, data: Trajectories, batch: Batch, behaviour: BehaviourModel, next_state: NextState, classifier: Any = None
    ) -> None:
        self.data, self.classifier = data, classifier
        self.batch = batch
        self.recalled = recalled_columns(data)
        self.users_states = batch.states[:, : len(data.state_names) - len(data.added)]
        self.is_episodic = bool(data.terminals.any())
        self.scale = Standardiser(batch.states.shape[1]).fit(batch.states)
        self.sample = batch.thinned(PREPARATION_ROWS)
        self.n_actions = next_state.linear.shape[1]
        self._states = self.scale(self.sample.states)
        self._behaviour, self._next_state = behaviour.to(batch.states.device), next_state.to(batch.states.device)

    @cached_property
    def behaviour(self) -> BehaviourModel:
        """It learns from a user's classifier or from known probabilities where there are any."""
        choices = Assignments.in_batch(self.sample).rows
        states, actions = (
            each[torch.from_numpy(choices).to(each.device)] for each in (self._states, self.sample.actions)
        )
        if self.classifier is not None:
            return self._behaviour.fit_probabilities(
                states, classified(self.classifier, states, actions, self.n_actions)
            )
        model, known = self._behaviour.fit(states, actions), self.data.propensities
        if known is None or not np.ptp(known):
            return model
        chances = states.new_tensor(known[spread_rows(len(known), PREPARATION_ROWS)[choices]])
        return model.sharpen(states, actions, self.sample.take(choices).available, chances)

    def fit_behaviour_on(self, columns: Sequence[int]) -> None:
        """In place of the usual fit, one that follows these columns even in a small log."""
        self.behaviour = self._behaviour.fit(self._states, self.sample.actions, columns)

    @cached_property
    def next_state(self) -> NextState:
        return self._next_state.fit(self._states, self.sample.actions, self.scale(self.sample.next_states))

    @cached_property
    def next_state_while_going_on(self) -> NextState:
        """A terminal row's next state may be a mere filler, which says nothing of how effects last."""
        if not self.is_episodic:
            return self.next_state
        rows = self.sample.discounts > 0
        reached = self.scale(self.sample.next_states[rows])
        return deepcopy(self._next_state).fit(self._states[rows], self.sample.actions[rows], reached)

    @cached_property
    def reached(self) -> Tensor:
        """The predicted next states of the sample."""
        return self.next_state.after(self._states, self.sample.actions)

    @cached_property
    def density(self) -> Density | None:
        """Of `reached`, unless the state is too wide. A policy leaves other traces in a memory, so that is left out."""
        width = self._states.shape[1]
        ignored = sorted({*self.recalled, *self.batch.drifting_columns()})
        if not 0 < width - len(ignored) <= _DENSITY_COLUMNS:
            return None
        return Density(width).fit(self.reached[:_DENSITY_ROWS], ignored)

    @cached_property
    def counts(self) -> Tensor:
        """How often the sample holds each action."""
        return torch.bincount(self.sample.actions, minlength=self.n_actions).to(self._states.dtype)

    @cached_property
    def value_range(self) -> Tensor:
        return self.sample.value_range()
