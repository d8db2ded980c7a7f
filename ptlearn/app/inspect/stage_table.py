"""Guessing the options of `read_stages`."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from ptlearn.app.inspect import names, roles
from ptlearn.app.inspect.columns import NUMBER, Column
from ptlearn.app.inspect.losses import guess_stage_losses
from ptlearn.app.inspect.plan import Plan
from ptlearn.app.inspect.quoting import NEEDED
from ptlearn.app.inspect.visits import visits_of

_ORDINALS = {"baseline": "0", "first": "1", "initial": "1", "second": "2", "third": "3", "fourth": "4"}
_COUNTED = rf"\d+|\b(?:{'|'.join(_ORDINALS)})\b"
_TOO_BLANK = 0.5  # of a stage's decisions


def staged_actions(columns: Sequence[Column]) -> list[Column]:
    """The longest run of actions whose names differ only in a number, such as a1 and a2."""
    return max(_families(roles.named_actions(columns)), key=len, default=[])


def guess_stage_table(plan: Plan, columns: Sequence[Column]) -> None:
    subject = next((each for each in columns if each.says(names.SUBJECT)), None)
    if subject and (site := visits_of(subject, columns).site):
        plan.guess("subject", [site.name, subject.name], f"each {site.name} seems to number its own people")
    elif subject:
        plan.guess("subject", subject.name, "by its name", sure=True)
    free = [each for each in columns if each is not subject]
    actions = _guess_actions(plan, free)
    free = [each for each in free if each not in actions]
    losses = guess_stage_losses(plan, _families(free), actions)
    free = [each for each in free if each not in losses]
    rewards = _guess_rewards(plan, free, actions)
    free = [each for each in free if each not in rewards]
    if not actions:
        plan.guess("state", NEEDED, "a list of columns for each stage, as in [[age,bmi0],[age,bmi4]]")
        return
    flags = _guess_available(plan, free, actions)
    states = _guess_states(plan, [each for each in free if each not in flags], actions, rewards)
    roles.guess_action_options(plan, actions)
    roles.guess_cell_options(plan, states, [*actions, *rewards])


def _guess_actions(plan: Plan, free: Sequence[Column]) -> list[Column]:
    actions = staged_actions(free)
    rivals = [each for each in roles.named_actions(free) if each not in actions]
    why = "by name, one for each stage" + (f"; or {roles.listed(rivals)}" if rivals else "")
    sure = bool(actions) and not rivals
    if not actions:
        actions = max(reversed(_families(filter(roles.could_be_action, free))), key=len, default=[])
        why = "only for taking few values" if actions else "no column's name or values suggest one"
    plan.guess("action", [each.name for each in actions] or NEEDED, why, sure)
    return actions


def _guess_rewards(plan: Plan, free: Sequence[Column], actions: Sequence[Column]) -> list[Column]:
    for family in _families(each for each in free if each.kind == NUMBER and each.says(names.STAGE_REWARD)):
        if len(family) == len(actions) > 1:
            plan.guess("reward", [each.name for each in family], "by name, one for each stage; they are added up")
            plan.notes.append("Higher rewards count as better. If lower is better, add env.minimise=true.")
            return family
    # Of a repeated measurement, only the last can be the final outcome.
    latest = [family[-1] for family in _families(free)]
    reward = roles.guess_reward(plan, sorted(latest, key=lambda each: each.place))
    return [reward] if reward else []


def _guess_available(plan: Plan, free: Sequence[Column], actions: Sequence[Column]) -> list[Column | None]:
    found = roles.named(free, names.AVAILABLE)
    flags = [next((each for each in found if roles.leaves_no_choice(each, action)), None) for action in actions]
    if any(flags):
        why = "by name, and that stage's action never varies where it is 0"
        plan.guess("available", [each.name if each else None for each in flags], why, sure=True)
    return flags


def _guess_states(
    plan: Plan, free: Sequence[Column], actions: Sequence[Column], rewards: Sequence[Column]
) -> list[Column]:
    reasons = {each: roles.why_no_state(each, []) for each in free}
    reasons |= dict.fromkeys(roles.named_actions(free), "seems to be a treatment")
    families = _families([*(each for each in free if not reasons[each]), *rewards[-1:]])
    stages = []
    for stage, action in enumerate(actions):
        known = [[each for each in family if _precedes(each, family, stage, actions)] for family in families]
        latest = [each for family in known for each in _latest(family, actions) if each not in rewards]
        blank = [each for each in latest if each.filled[action.filled].mean() < _TOO_BLANK]
        reasons |= dict.fromkeys(blank, "blank at most of its stage's decisions")
        stages.append([each for each in latest if each not in blank] + list(actions[:stage][-1:]))
    states = [each for each in free if any(each in stage for stage in stages)]
    for column in free:
        if column not in states:
            plan.leave_out(column.name, reasons[column] or "perhaps an outcome, or measured after the decisions")
    why = "for each stage, what seems to come before its action, by the columns' order and numbers. Remove any that "
    why += "was measured after that stage's decision"
    if doubtful := [each for each in states if roles.sounds_later(each) or _stem(each) in map(_stem, rewards)]:
        why += f", and look twice at what sounds like an outcome: {roles.listed(doubtful)}"
    plan.guess("state", [[each.name for each in stage] for stage in stages] if stages[0] else NEEDED, why)
    return states


def _latest(family: Sequence[Column], actions: Sequence[Column]) -> Sequence[Column]:
    """A later measurement replaces an earlier one, unless no action stands between them."""
    if not _runs_in_time(actions):
        return family[-1:]
    stages = [sum(action.place < each.place for action in actions) for each in family]
    return [each for each, stage in zip(family, stages, strict=True) if stage == max(stages)]


def _runs_in_time(actions: Sequence[Column]) -> bool:
    """Whether the file's columns seem to be in order of time, with measurements between the actions."""
    return any(later.place - earlier.place > 1 for earlier, later in pairwise(actions))


def _precedes(column: Column, family: Sequence[Column], stage: int, actions: Sequence[Column]) -> bool:
    """Whether it seems to have been known at that stage."""
    if roles.sounds_later(column) and column.place < actions[0].place and len(family) == 1:
        return False
    if _runs_in_time(actions):
        return column.place < actions[stage].place or (len(family) == 1 and column.says(names.EARLIER))
    if len(family) == 1 and _number(column) is None:
        return not roles.sounds_later(column)
    if _number(column) in map(_number, actions):
        own = list(map(_number, actions)).index(_number(column))
        return own < stage if roles.sounds_later(column) else own <= stage
    return family.index(column) <= stage and (len(family) > 1 or column.place < actions[0].place)


def _families(columns: Iterable[Column]) -> list[list[Column]]:
    """Columns whose names differ only in a number, in the order of that number."""
    found: dict[str, list[Column]] = {}
    for column in columns:
        found.setdefault(_stem(column), []).append(column)
    return [sorted(family, key=lambda each: _number(each) or 0) for family in found.values()]


def _stem(column: Column) -> str:
    rest = re.sub(rf"{_COUNTED}|\b(stage|week|wk|month|day|visit)\b", "", column.words)
    return " ".join(rest.split()) or column.words


def _number(column: Column) -> float | None:
    found = re.findall(_COUNTED, column.words)
    return float(_ORDINALS.get(found[-1], found[-1])) if found else None
