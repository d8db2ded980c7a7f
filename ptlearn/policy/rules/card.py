"""A rule in words: a line for each leaf of its tree, split where a limit or the stage changes the advice."""

import math
from collections.abc import Iterator, Sequence
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from ptlearn.frames.availability import actions_named
from ptlearn.frames.states import indicator_names
from ptlearn.policy.adviser import Adviser, score
from ptlearn.policy.guards.adjustment import Adjustment
from ptlearn.policy.guards.dose_groups import Box, intersection, stage_boxes
from ptlearn.policy.guards.limits import Limit
from ptlearn.policy.past import Recalled
from ptlearn.policy.rules.tree_q import TreeQ

_WITHIN_BOUNDS = "(Where its bounds rule a change out, the next best is made, which is often none.)"
_MAY_BE_NOISE = "(No gain over the logged care was shown, so this pattern may be noise.)"


class Advice(NamedTuple):
    action: int
    amount: float | None
    name: str  # as advice would give it: a dose level is its amount
    unless: str = ""  # where it is not available, if a column says so


class Line(NamedTuple):
    condition: str  # empty if the rule is the same for everyone
    choices: tuple[Advice, ...]  # each is for where the one before it is not available


def lines_of(rule: Adviser) -> list[Line]:
    """Exactly one applies to any state. A change to a planned dose is named as the rule wants it, before its bounds."""
    if rule.conventions.planned:
        rule = deepcopy(rule)
        rule.actor.remove(Adjustment)
    q = rule.actor.q
    assert isinstance(q, TreeQ)
    boxes = [box for _, box in _leaves(q, 0, {})]
    for regions in _partitions(rule):
        boxes = _refined(rule, boxes, regions)
    lines = [Line(_condition(rule, box), _choices(rule, box)) for box in boxes]
    column, forced = rule.conventions.available, rule.conventions.forced
    if not (isinstance(column, str) and forced):
        return lines
    only = np.arange(len(rule.action_labels)) == rule.action_labels.index(forced[0])
    free = [line._replace(condition=" and ".join(filter(None, [f"{column} is 1", line.condition]))) for line in lines]
    return [Line(f"{column} is 0 (no choice)", _choices(rule, {}, only)), *free]


def as_text(rule: Adviser) -> str:
    def say(line: Line) -> str:
        names = [
            f"{each.name}; but if {each.unless} (not available): " if each.unless else each.name
            for each in line.choices
        ]
        return f"{f'if {line.condition}' if line.condition else 'always'}: {''.join(names)}"

    may_be_noise = rule.details["rule"].get("gain_shown") is False  # `train` knows, and `simplify` alone does not
    return "\n".join(
        [*map(say, lines_of(rule)), *[_WITHIN_BOUNDS] * bool(rule.conventions.planned), *[_MAY_BE_NOISE] * may_be_noise]
    )


def _partitions(rule: Adviser) -> Iterator[list[Box]]:
    if stages := len(rule.conventions.stage_actions):
        yield stage_boxes(rule.state_names.index(str(rule.conventions.stage)), list(range(1, stages + 1)))
    for limit in rule.actor.guards_of(Limit):
        yield limit.regions()


def _refined(rule: Adviser, boxes: list[Box], regions: Sequence[Box]) -> list[Box]:
    """The boxes cut by the regions, if that changes any advice. A region with one advice throughout is kept whole."""

    def varies(parts: Sequence[Box | None]) -> bool:
        return len({_choices(rule, part) for part in parts if part is not None}) > 1

    cells = [[intersection(region, box) for box in boxes] for region in regions]
    if not any(map(varies, zip(*cells, strict=True))):
        return boxes
    kept = (parts if varies(parts) else [region] for region, parts in zip(regions, cells, strict=True))
    return [part for parts in kept for part in parts if part is not None]


def _choices(rule: Adviser, box: Box, available: np.ndarray | None = None) -> tuple[Advice, ...]:
    """The rule is asked about a state in the box, so that its words cannot part from its advice."""
    state = np.array(rule.actor.standardise.shift.tolist())
    for column, (low, high) in box.items():
        state[column] = high if high < math.inf else low + 1
    own, recalled = np.hsplit(state[None], [len(rule.state_names)])
    scored = score(rule, own, available, Recalled(recalled))
    names = rule.conventions.described(list(map(str, rule.action_labels)))
    amounts = [None] * len(names)
    if rule.dose_cuts is not None and rule.action_amounts is not None:
        amounts = scored.amounts(rule.action_amounts)[0].tolist()
        names = [f"{amount:.3g}{rule.conventions.dose_unit}" if amount else "none" for amount in amounts]
    needs = _columns_needed(rule)
    chain: list[int] = []
    for action in scored.ranking(len(names) if any(needs) else 0)[0].tolist():
        if action >= 0 and not any(set(needs[earlier]) <= set(needs[action]) for earlier in chain):
            chain.append(action)
    unless = [" or ".join(f"{column} is 0" for column in needs[action]) for action in chain[:-1]]
    return tuple(
        Advice(action, amounts[action], names[action], when) for action, when in zip(chain, [*unless, ""], strict=True)
    )


def _columns_needed(rule: Adviser) -> list[list[str]]:
    """For each action, the columns that must say that it is available."""
    available = rule.conventions.available
    columns = available.items() if isinstance(available, dict) else []
    named = [(column, actions_named(label, rule.action_labels, "available")) for label, column in columns]
    return [[column for column, actions in named if actions[k]] for k in range(len(rule.action_labels))]


def _leaves(q: TreeQ, node: int, bounds: Box) -> Iterator[tuple[int, Box]]:
    if node >= len(q.columns):
        yield node - len(q.columns), bounds
        return
    column, threshold = int(q.columns[node]), float(q.shown[node])
    low, high = bounds.get(column, (-math.inf, math.inf))
    if threshold > low:
        yield from _leaves(
            q, 2 * node + 1, bounds | {column: (low, min(high, threshold))} if threshold < high else bounds
        )
    if threshold < high:
        yield from _leaves(q, 2 * node + 2, bounds | {column: (max(low, threshold), high)})


def _condition(rule: Adviser, bounds: Box) -> str:
    names = [*rule.state_names, *rule.memory.names]
    sources = indicator_names(rule.categories)
    settled = {sources[names[j]] for j, (low, _) in bounds.items() if names[j] in sources and low > -math.inf}
    parts = []
    for column, (low, high) in bounds.items():
        name = names[column]
        if name in sources:
            level = name.removeprefix(f"{sources[name]}=")
            if low > -math.inf or sources[name] not in settled:
                parts.append(f"{sources[name]} is {'' if low > -math.inf else 'not '}{level}")
        elif high == math.inf:
            parts.append(f"{name} > {low:z.12g}")
        else:
            parts.append(f"{f'{low:z.12g} < ' if low > -math.inf else ''}{name} <= {high:z.12g}")
    return " and ".join(parts)
