"""The default Q: linear in three blocks of features."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ptlearn.linear.expansion import Expansion
from ptlearn.linear.stages import StageExpansion
from ptlearn.linear.visits import emphasis, visit
from ptlearn.nn.linear import Design, LinearModel
from ptlearn.nn.next_state import NextState
from ptlearn.regression.bumps import bumps, bumps_along, spread_out
from ptlearn.regression.cuts import Binned
from ptlearn.regression.pairs import Pairs
from ptlearn.regression.trees import Regression, grow_trees

_FEWEST_RADIAL_BUMPS = 16  # fewer cannot outline a region of good states
_LEAST_RELEVANCE = 1e-3  # keeps a flat column in the distance between states
_MOST_BENT = 12  # columns that get bumps of their own
_MOST_FOCUSED = 4  # and that get more of them where the policy goes
_MOST_SLOPES = 400  # over all actions
_ROWS_PER_SLOPE = 8  # a small log could not tell more apart, and choosing among them costs their cube


class BlockQ(LinearModel):
    """Q(s, a) = f(s) + h(m(s, a)) + g_a(s), where m is the predicted next state.

    f and h are shared by all actions, so every transition informs them. Only g is each action's own.
    Where the data ask for them, f and g also get trees, for thresholds and codes. Given a `clock`, the columns
    that tell the stage of a trial, they also get terms for each stage.
    """

    additive_bumps = 10  # along each column of m: enough to follow a reward's steps
    radial_bumps = 48  # at most, since a fit's cost grows with the square of the features
    rows_per_radial_bump = 60  # so that a small log does not fit its noise
    interacting_columns = 3  # whose products each action has; every action pays for these again
    quadratic_columns = 6  # whose products all actions share
    trees = 8  # at most, for effects of the actions that the smooth features miss
    shared_trees = 3  # and for the state's own value; more only patch a smooth misfit
    focus_bumps = 20  # more along each column of m, where the policy goes, in a large log

    def __init__(self, state_dim: int, n_actions: int, clock: Sequence[int] = ()) -> None:
        super().__init__(state_dim, n_actions)
        self.next_state = NextState(state_dim, n_actions)
        self.clock = list(clock)
        self.shared = StageExpansion(state_dim, clock) if clock else Expansion(state_dim)  # f
        self.after = Expansion(state_dim)  # h
        self.own = StageExpansion(state_dim, clock) if clock else Expansion(state_dim)  # g
        self.uncut: list[int] = []  # columns that trees leave alone

    def options(self) -> dict[str, Any]:
        return {"clock": self.clock} if self.clock else {}

    def prepare(self, states: Tensor, actions: Tensor, next_states: Tensor) -> None:
        if not self.next_state.is_fitted:
            self.next_state.fit(states, actions, next_states)
        self.shared.prepare(states)
        self.own.prepare(states)
        self._transitions = states, actions, next_states
        self._slope_count = max(
            self.interacting_columns, min(_MOST_SLOPES, len(states) // _ROWS_PER_SLOPE) // self._copies_of_own()
        )
        self._radial_count = min(self.radial_bumps, max(_FEWEST_RADIAL_BUMPS, len(states) // self.rows_per_radial_bump))
        self._place(states, actions, None)

    def leaves_out_columns(self) -> bool:
        """Whether the state is too wide for each action to have a slope in each column."""
        return self.state_dim > max(self._slope_count, _MOST_BENT)

    def _copies_of_own(self) -> int:
        """How many weights each feature of g costs."""
        return self.n_actions

    def relevance(self, states: Tensor, actions: Tensor) -> Tensor:
        """A column is as relevant as the current Q is steep in it."""
        with torch.enable_grad():
            x = states.clone().requires_grad_()
            (slopes,) = torch.autograd.grad((self.compact(x, actions) * self.weight[self.places()][actions]).sum(), x)
        steepness = slopes.square().mean(0).sqrt() + 1e-150
        return (steepness / steepness.max()).clamp(min=_LEAST_RELEVANCE)

    def adapt(self, states: Tensor, actions: Tensor) -> None:
        self._place(states, actions, self.relevance(states, actions))

    def _place(self, states: Tensor, actions: Tensor, relevance: Tensor | None, visited: Tensor | None = None) -> None:
        """With no relevance yet, a wide state gets linear terms only, and no state gets interactions."""
        levels = ((states.sort(0).values.diff(dim=0) > 1e-9).sum(0) + 1).tolist()
        columns = _Columns(levels, relevance)
        constant = [(self.state_dim, self.state_dim)]
        linear = [(j, self.state_dim) for j in columns.ranked]
        each_linear = [[term] for term in linear]
        quadratic = columns.products(self.quadratic_columns)
        curves = self._curves(self.next_state.after(states, actions), columns, relevance)
        if visited is not None:
            measured = columns.leading(_MOST_FOCUSED, least_levels=self.focus_bumps)
            curves += [bumps_along(visited, j, self.focus_bumps) for j in measured]

        self.shared.assign([constant, *each_linear, quadratic], [])
        self.after.assign([*each_linear, quadratic], curves)
        self.own.assign([constant, *self._own_terms(columns)], [])
        self._clear_weights()

    def _curves(self, predicted: Tensor, columns: "_Columns", relevance: Tensor | None) -> list[Tensor]:
        """h's bumps: along each leading column, then radial ones in a distance that favours the relevant columns."""
        bent = columns.leading(_MOST_BENT if self.additive_bumps else 0, least_levels=3)
        curves = [bumps_along(predicted, j, min(self.additive_bumps, columns.levels[j])) for j in bent]
        if relevance is not None and self._radial_count:
            metric = relevance.sqrt()
            centres = spread_out(predicted * metric, self._radial_count) / metric
            curves.append(bumps(centres, relevance / relevance.sum()))
        return curves

    def _own_terms(self, columns: "_Columns") -> list[list[tuple[int, int]]]:
        """The leading columns share a prior, which keeps their weak effects; any other must earn its place alone."""
        slopes = [(j, self.state_dim) for j in columns.leading(self._slope_count)]
        lead = self.interacting_columns if columns.is_ranked else len(slopes)
        return [slopes[:lead], *([each] for each in slopes[lead:]), columns.products(lead)]

    def adapt_to_policy(self, sample: tuple[Tensor, Tensor], states: Tensor, actions: Tensor) -> Tensor:
        if not self.focus_bumps:
            return super().adapt_to_policy(sample, states, actions)
        relevance = self.relevance(*sample)
        visited = visit(self, self.next_state, *self._transitions)
        self._place(*sample, relevance, visited)
        reached = self.next_state.after(states, actions)
        metric = (relevance / relevance.mean()).sqrt()
        return emphasis(reached * metric, visited * metric)

    def grow(self, states: Tensor, actions: Tensor, ridge: Tensor, targets: Tensor, weights: Tensor) -> bool:
        if not self.trees:
            return False
        regression = Regression(targets, weights, Pairs.taken(self, states, actions), ridge)
        cuttable = states.cpu().numpy().copy()
        cuttable[:, self.uncut] = 0
        trees = grow_trees(Binned(cuttable), *self._told_apart(actions), regression, self.trees, self.shared_trees)
        for tree in trees:
            (self.own if tree.by_action else self.shared).add_tree(tree.cells)
        if trees:
            self._clear_weights()
        return bool(trees)

    def _told_apart(self, actions: Tensor) -> tuple[Tensor, int]:
        """The groups of actions between which a tree must find a difference, and how many there are."""
        return actions, self.n_actions

    def _clear_weights(self) -> None:
        self.reset_weight(self.weight.new_zeros(len(self.groups())))
        self.covariance = self.covariance[:0, :0]

    def design(self, states: Tensor) -> Design:
        return Design(self.shared(states), self.after(self.next_state(states)), self.own(states))

    def compact(self, states: Tensor, actions: Tensor) -> Tensor:
        """The same result as the base class's, without predicting the other actions."""
        reached = self.next_state.after(states, actions)
        return torch.cat([*self.shared.blocks(states), *self.after.blocks(reached), *self.own.blocks(states)], 1)

    def rough_advantages(self, states: Tensor, weight: Tensor) -> Tensor:
        _, after, own = weight.split([len(self.shared), len(self.after), self.n_actions * len(self.own)])
        return self.after.rough_sum(self.next_state(states), after) + self.own(states) @ own.view(self.n_actions, -1).T

    def own_size(self) -> int:
        return len(self.own)

    def groups(self) -> Tensor:
        own = self.own.groups.repeat(self.n_actions)
        return torch.cat([3 * self.shared.groups, 3 * self.after.groups + 1, 3 * own + 2])

    def keep(self, kept: Tensor) -> Tensor:
        shared, after, own = kept.split([len(self.shared), len(self.after), self.n_actions * len(self.own)])
        self.shared.keep(shared)
        self.after.keep(after)
        self.own.keep(own[: len(self.own)])
        return kept


class _Columns:
    """The state columns that vary, the most relevant first. `levels` counts each column's distinct values."""

    def __init__(self, levels: list[int], relevance: Tensor | None) -> None:
        self.levels = levels
        self.is_ranked = relevance is not None
        order = range(len(levels)) if relevance is None else relevance.argsort(descending=True, stable=True).tolist()
        self.ranked = [j for j in order if levels[j] > 1]

    def leading(self, most: int, least_levels: int = 2) -> list[int]:
        """With no ranking yet, all of them or none."""
        columns = [j for j in self.ranked if self.levels[j] >= least_levels]
        return columns[:most] if self.is_ranked or len(columns) <= most else []

    def products(self, most: int) -> list[tuple[int, int]]:
        top = self.ranked[:most] if self.is_ranked else []
        return [(j, k) for j in top for k in top if j < k or (j == k and self.levels[j] > 2)]
