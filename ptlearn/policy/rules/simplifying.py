"""From a policy to the shallow tree that loses the least of its value."""

import math
from copy import deepcopy
from typing import NamedTuple, TypeVar

import numpy as np
import torch

from ptlearn.data.batch import spread_rows
from ptlearn.data.matching import Standard, converted, match_units
from ptlearn.data.trajectories import Trajectories, check_data, in_content_order
from ptlearn.errors import DataError, check_count, check_number
from ptlearn.history.memory.parts import Log
from ptlearn.history.memory.recall import Memory
from ptlearn.nn.head import GreedyHead
from ptlearn.policy.actor import Actor
from ptlearn.policy.adviser import Adviser, score, space_of
from ptlearn.policy.guards.limits import Limit
from ptlearn.policy.guards.penalties import Pessimism
from ptlearn.policy.inputs import show_units
from ptlearn.policy.past import Recalled
from ptlearn.policy.rules.occupancy import Steps, Walks
from ptlearn.policy.rules.search import Tree, best_tree, price_of_a_cut
from ptlearn.policy.rules.tree_q import TreeQ

_DEEPEST = 6
_ROWS = 2000
_ROUNDS = 3  # each adds the states that the last tree would meet, so that it learns to recover from its own errors
_AS_LOGGED = 0.2  # the share of weight that stays on the logged states, since the visits are only a guess
_DEAREST = 0.9  # as a quantile of the states' ranges of Q: the most that an action costs, whatever its penalties
_TIE_BREAK = 1e-9  # of the scores' range, so that a leaf has one first choice

Same = TypeVar("Same", bound=Adviser)


class _Places(NamedTuple):
    """States in which a rule is judged."""

    states: np.ndarray  # with the memory's columns
    values: np.ndarray  # the bare Q
    costs: np.ndarray  # how far each action falls below the policy's first choice, by its cautious scores
    weights: np.ndarray  # (states, 1)


class _Logged(NamedTuple):
    places: _Places  # the next states of some rows, then the states that start their runs
    available: np.ndarray | None  # at those places
    cost: float  # the mean of the logged actions'
    walks: Walks


@torch.no_grad()
def simplified(policy: Same, data: Trajectories, depth: int) -> Same:
    check_count("depth", depth, 0)
    check_number("depth", depth, 0, _DEEPEST, "[]")
    data = like_its_own(policy, data, "A rule")
    if policy.actor.clones:
        raise DataError("This policy only copies the logged care, so it has no values by which to choose a rule.")
    logged = _logged(policy, in_content_order(data))
    places, met, found = logged.places, [], []
    for _ in range(_ROUNDS):
        tree = best_tree(places.states, places.weights * places.costs, depth)
        actions = tree.by_leaf(places.states, places.weights * places.costs).argmin(1)
        met.append(_met(policy, logged, tree, actions))
        own = _mixed(logged.places, met[-1:])
        costs = own.weights * own.costs
        cost = float(costs[np.arange(len(costs)), actions[tree.leaves(own.states)]].sum())
        found.append((cost, tree, places))
        places = _mixed(logged.places, met)
    price = price_of_a_cut(places.weights * places.costs)
    cost, tree, places = min(found, key=lambda each: each[0] + price * each[1].n_cuts)

    rule = _as_policy(policy, tree, places)
    rule.details["rule"] = {"depth": depth, "share_kept": 1 - cost / logged.cost if logged.cost else None}
    if "assessment" in policy.details:
        rule.details["rule"]["gain_shown"] = policy.details["assessment"].get("claims_gain")
    return rule


def like_its_own(policy: Adviser, data: Trajectories, purpose: str) -> Trajectories:
    """The data with the policy's own columns, units and levels, which only a continuous dose can be made to have."""
    match = match_units(check_data(data), standard_of(policy))
    if match.notes or match.names != data.state_names:
        show_units(match.notes)
        data = converted(data, match, policy.conventions)
    data = space_of(policy).recut(data)
    for name in ("state_names", "action_labels", "dose_cuts"):
        own, given = getattr(policy, name), getattr(data, name)
        if own != given:
            raise DataError(f"{purpose} needs data like the policy's own, whose {name} are {own}, not {given}.")
    return data


def standard_of(policy: Adviser) -> Standard:
    low, high = (np.array(each.tolist()) for each in (policy.coverage.low, policy.coverage.high))
    return Standard("the policy", policy.state_names, policy.conventions, low, high, policy.memory.needs_rewards)


def _logged(policy: Adviser, data: Trajectories) -> _Logged:
    data = data.select(spread_rows(data.n_subjects, math.ceil(data.n_subjects * _ROWS / len(data))))
    now, after = policy.memory.over(Log.of(data))
    rows = spread_rows(len(data), 2 * _ROWS)
    starts = np.flatnonzero(~data.follows)[:_ROWS]
    states = np.hstack([data.states, now])
    everywhere = np.vstack([np.hstack([data.next_states, after])[rows], states[starts]])
    available = None
    if data.available is not None and data.next_available is not None:
        available = np.vstack([data.next_available[rows], data.available[starts]])
    values, costs = _values_and_costs(policy, everywhere, available)

    # A row's own state is the place that the row before it reached, or a start.
    place_of = np.full(len(data) + 1, -1)
    place_of[rows + 1] = np.arange(len(rows))
    place_of[np.flatnonzero(~data.follows)] = -1
    place_of[starts] = len(rows) + np.arange(len(starts))
    placed = np.flatnonzero(place_of[:-1] >= 0)
    logged_cost = float(costs[place_of[placed], data.actions[placed]].mean())

    steps = Steps(states[rows], data.actions[rows], everywhere[: len(rows)], data.terminals[rows])
    walks = Walks(steps, states[starts], costs.shape[1])
    matters = np.append(~data.terminals[rows], np.ones(len(starts), dtype=bool))
    return _Logged(_Places(everywhere, values, costs, matters[:, None] / matters.sum()), available, logged_cost, walks)


def _met(policy: Adviser, logged: _Logged, tree: Tree, actions: np.ndarray) -> _Places:
    """Where the tree would lead, with these actions in its leaves."""
    states, origins = logged.walks.occupancy(lambda states: actions[tree.leaves(states)])
    available = None if logged.available is None else logged.available[origins]
    return _Places(states, *_values_and_costs(policy, states, available), np.full((len(states), 1), 1 / len(states)))


def _mixed(logged: _Places, met: list[_Places]) -> _Places:
    shares = [_AS_LOGGED] + [(1 - _AS_LOGGED) / len(met)] * len(met)
    parts = (each._replace(weights=share * each.weights) for each, share in zip([logged, *met], shares, strict=True))
    return _Places(*map(np.concatenate, zip(*parts, strict=True)))


def _values_and_costs(
    policy: Adviser, states: np.ndarray, available: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    own, recalled = np.hsplit(states, [len(policy.state_names)])
    scored = score(policy, own, available, Recalled(recalled))
    appraisal, offered = scored.appraisal, scored.advisable().cpu().numpy()
    values = appraisal.values.cpu().numpy()
    scores = np.where(offered, appraisal.scores.cpu().numpy(), -np.inf)
    ranges = np.where(offered, values, -np.inf).max(1) - np.where(offered, values, np.inf).min(1)
    dearest = np.maximum(ranges, np.quantile(ranges, _DEAREST) or ranges.max() or 1)
    costs = np.minimum(scores.max(1, keepdims=True) - scores, dearest[:, None])
    costs[scored.offered().sum(1).cpu().numpy() == 1] = 0  # the rule is not asked where there is no choice
    return values, costs


def _as_policy(policy: Same, tree: Tree, places: _Places) -> Same:
    """A copy with the tree as its Q. It keeps the memory only if the tree asks about it."""
    n_own, weights = len(policy.state_names), places.weights
    remembers = bool((tree.columns[np.isfinite(tree.thresholds)] >= n_own).any())
    width = places.states.shape[1] if remembers else n_own
    lambda_ = policy.lambda_ if isinstance(policy.lambda_, float) else 1.0
    with torch.device("cpu"):
        q = TreeQ(width, len(policy.action_labels))
        actor = Actor(q, GreedyHead(), lambda_)
        scale = actor.standardise
        scale.shift, scale.gain = (each[:width].cpu() for each in policy.actor.standardise.buffers())
        q.columns, q.shown = torch.tensor(tree.columns * np.isfinite(tree.thresholds)), torch.tensor(tree.thresholds)
        scaled = (q.shown - scale.shift[q.columns]) * scale.gain[q.columns]
        q.thresholds = torch.where(q.shown.isfinite(), scaled, torch.inf)
        sizes = tree.by_leaf(places.states, weights).clip(min=1e-300)
        values, costs = (tree.by_leaf(places.states, weights * each) / sizes for each in (places.values, places.costs))
        costs += _TIE_BREAK * (np.ptp(costs) or 1) * np.arange(costs.shape[1])
        first = np.take_along_axis(values, costs.argmin(1)[:, None], 1)
        q.values, q.scores = torch.tensor(values), torch.tensor(first - (costs - costs.min(1, keepdims=True)))
    actor.added_columns, actor.is_distilled = width - n_own, policy.actor.is_distilled
    actor.add([Pessimism(width, q.n_actions), *deepcopy(policy.actor.guards_of(Limit))])

    rule = deepcopy(policy, {id(policy.actor): actor.to(policy.actor.level.device).eval()})
    rule.choice_columns = []
    rule.memory = rule.memory if remembers else Memory()
    rule.details = {key: policy.details[key] for key in ("replay",) if key in policy.details}
    return rule
