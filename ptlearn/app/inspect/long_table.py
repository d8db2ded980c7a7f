"""Guessing the options of `read_table`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ptlearn.app.inspect import names, roles
from ptlearn.app.inspect.columns import CATEGORY, CLOCK, DATE, NUMBER, Column
from ptlearn.app.inspect.losses import guess_loss
from ptlearn.app.inspect.plan import Plan
from ptlearn.app.inspect.quoting import NEEDED
from ptlearn.app.inspect.visits import Visits

_WORTH_FILLING = 0.05  # of the decisions
_TOO_BLANK = 0.5  # of the decisions; each blank state loses its own
_MOST_COMPARED = 60  # columns, each with every other


def guess_long_table(plan: Plan, columns: Sequence[Column], visits: Visits) -> None:
    guess_subject(plan, visits)
    guess_time(plan, visits)
    free = [each for each in columns if each not in visits.keys]
    losses = guess_loss(plan, free, visits)
    free = [each for each in free if each not in losses]
    action = guess_action(plan, free, visits)
    free = [each for each in free if each is not action]
    ends = [each for each in roles.named(free, names.END) if visits.marks_ends(each)]
    reward = roles.guess_reward(plan, [each for each in free if each not in ends or each.says(names.A_RESULT)])
    if reward:
        _guess_reward_at(plan, reward, visits, has_ends=any(each is not reward for each in ends))
    free = [each for each in free if each is not reward]
    if terminal := next((each for each in ends if each is not reward), None):
        plan.guess("terminal", terminal.name, "by its name, and true only on subjects' last rows", sure=True)
        free.remove(terminal)
    if action:
        free = guess_choices(plan, free, action)
        roles.guess_action_options(plan, [action])
    states = guess_states(plan, free, action, reward, visits)
    roles.guess_cell_options(plan, states, [each for each in (action, reward) if each])


def guess_subject(plan: Plan, visits: Visits) -> None:
    subject = visits.people
    is_named = subject.says(names.SUBJECT)
    rows = f"{subject.filled.sum() / len(subject.distinct):.3g}"
    count = f"{len(subject.distinct):,} of them, with {rows} {'row' if rows == '1' else 'rows'} on average"
    if visits.site:
        why = f"each {visits.site.name} seems to number its own people: {count}"
        plan.guess("subject", [visits.site.name, subject.name], why)
    else:
        plan.guess("subject", subject.name, f"by its {'name' if is_named else 'values alone'}: {count}", is_named)


def guess_time(plan: Plan, visits: Visits) -> None:
    time = visits.time
    if time is None:
        plan.guess("time", NEEDED, "no column tells a subject's rows apart: add one that numbers them")
        return
    sure = time.says(names.TIME) or time.kind in (DATE, CLOCK)
    plan.guess("time", [each.name for each in time.parts] or time.name, "it tells a subject's rows apart", sure)
    if visits.visit_names:
        roles.add_order(plan, time, visits.visit_names, "the visits have names, taken in the order of the file's rows")


def guess_action(plan: Plan, free: Sequence[Column], visits: Visits) -> Column | None:
    found = sorted(roles.named_actions(free), key=lambda each: not visits.varies(each))
    if found:
        rivals = f"; or {roles.listed(found[1:])}. A list of columns is one joint action" if found[1:] else ""
        plan.guess("action", found[0].name, f"by its name{rivals}", not rivals and found[0].says(names.ACTION))
        return found[0]
    few = [each for each in free if roles.could_be_action(each)]
    action = min(few, key=lambda each: (not visits.varies(each), len(each.distinct), -each.place), default=None)
    if action:
        plan.guess("action", action.name, "only because it takes few values")
    else:
        plan.guess("action", NEEDED, "no column's name or values suggest one")
    return action


def _guess_reward_at(plan: Plan, reward: Column, visits: Visits, has_ends: bool) -> None:
    earlier = reward.values[~visits.last]
    if np.isnan(earlier).all():
        plan.guess("reward_at", "end", f"{reward.name} is written only on subjects' last rows", sure=True)
    elif not visits.varies(reward):
        plan.guess("reward_at", "end", f"{reward.name} has one value for each subject", sure=True)
    elif not np.nan_to_num(earlier).any() and not has_ends:
        plan.guess("reward_at", "end", f"{reward.name} is 0 until a subject's last row")
    elif not reward.filled[visits.first].any():
        plan.guess("reward_at", "next", f"{reward.name} is blank on every subject's first row", sure=True)
    elif not reward.says(f"{names.REWARD}|{names.LATER}"):
        plan.notes.append(f"If {reward.name} was measured before its row's action, add env.reward_at=next.")
    if plan.options.get("reward_at") == "end":
        plan.notes.append("To count a late outcome as much as an early one, add gamma=1.")


def guess_choices(plan: Plan, free: list[Column], action: Column) -> list[Column]:
    """Availability and propensity. Returns the columns that are still free."""
    rows = action.filled
    flags = [each for each in roles.named(free, names.AVAILABLE) if roles.leaves_no_choice(each, action)]
    if flags:
        plan.guess("available", flags[0].name, "by its name, and the action never varies where it is 0", sure=True)
        rows = rows & (flags[0].values != 0)
    chances = roles.named(free, names.PROPENSITY)
    taken = [each for each in chances if roles.is_chance_of_action_taken(each, action, rows)]
    if taken:
        plan.guess("propensity", taken[0].name, "its values fit the chance of the action that was taken")
    elif chances:
        plan.notes.append(
            f"If {chances[0].name} is the chance of the action taken, and not of one fixed action, name it as "
            "env.propensity. Its values do not show that. The default fit does not need it."
        )
    return [each for each in free if each not in flags[:1] + taken[:1]]


def guess_states(
    plan: Plan,
    free: Sequence[Column],
    action: Column | None,
    reward: Column | None,
    visits: Visits,
    has_clock: bool = False,
) -> list[Column]:
    """With `has_clock`, the reader itself adds the time and carries values forward."""
    decisions = action.filled if action else visits.subject.filled
    following = {each: visits.shifted(each.values, -1) for each in free[:_MOST_COMPARED] if visits.varies(each)}
    states = []
    for column in free:
        why = roles.why_no_state(column, [reward] if reward else []) or _why_later(column, action, following)
        if not why and column.says(names.STATUS) and not visits.varies(column):
            why = roles.FORESIGHT
        if not why and np.isnan(visits.carried_forward(column)[decisions]).mean() > _TOO_BLANK:
            why = "blank at most decisions, even if earlier values are carried forward"
        if why:
            plan.leave_out(column.name, why)
        else:
            states.append(column)
    staged = [visits.time] if action and visits.time and not has_clock and _has_own_actions(visits.time, action) else []
    why = "the other columns. Keep only what was known before the decision"
    after = [each for each in states if action and each.place > action.place and not each.says(names.EARLIER)]
    if after := [each for each in after if visits.varies(each)]:
        why += f": the file has {roles.listed(after)} after the action, so perhaps measured later"
    if staged:
        why += f". Each {staged[0].name} has its own actions, so it is a state too"
    chosen = [each.name for each in [*staged, *states]]
    plan.guess("state", chosen or NEEDED, why if chosen else "no column is left for it")
    if not has_clock:
        _guess_fill(plan, states, decisions, visits)
    return states


def _why_later(column: Column, action: Column | None, following: dict[Column, np.ndarray]) -> str | None:
    if roles.sounds_later(column):
        return "by its name, an outcome or measured after the decision"
    if roles.named_actions([column]) or (action and roles.alike(column.values, action.values)):
        return "seems to be a treatment, or to restate the action"
    for other, values in following.items():
        both = column.filled & ~np.isnan(values)
        is_next = (column.values == values)[both].all() and (column.values != other.values)[both].sum() > 2
        if is_next and not other.says(names.EARLIER):
            return f"it is the next row's {other.name}, so measured after the decision"
    return None


def _has_own_actions(time: Column, action: Column) -> bool:
    """As the stages of a sequential trial do."""
    if time.kind not in (NUMBER, CATEGORY) or max(len(time.distinct), len(action.distinct)) > roles.MOST_ACTIONS:
        return False
    counts = pd.crosstab(time.values, action.values).to_numpy()
    expected = np.outer(counts.sum(1), counts.sum(0)) / max(counts.sum(), 1)
    return bool(((counts == 0) & (expected >= 10)).any())


def _guess_fill(plan: Plan, states: Sequence[Column], decisions: np.ndarray, visits: Visits) -> None:
    gained = {each: (~each.filled & ~np.isnan(visits.carried_forward(each)))[decisions] for each in states}
    share = np.any(list(gained.values()), axis=0).mean() if states else 0
    if share >= _WORTH_FILLING:
        blank = roles.listed(each for each in states if gained[each].any())
        plan.guess("fill", "forward", f"{share:.0%} of decisions have a blank in {blank}, and an earlier value for it")
