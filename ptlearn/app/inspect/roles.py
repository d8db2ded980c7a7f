"""The guesses that long tables and tables of stages share."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ptlearn.app.inspect import names
from ptlearn.app.inspect.columns import CATEGORY, EMPTY, NUMBER, TEXT, UNIX_TIME, Column
from ptlearn.app.inspect.plan import Plan
from ptlearn.app.inspect.quoting import NEEDED

MOST_ACTIONS = 12  # distinct numbers; more are amounts
FORESIGHT = "says when or how follow-up ended, which was not known at the decisions"
_SAME = 0.98  # a correlation this high means one quantity, written twice
_ENOUGH_ROWS = 10  # with fewer, columns agree by chance


def named(columns: Iterable[Column], *patterns: str) -> list[Column]:
    """Those whose names fit, in the order of the patterns. A name such as "prior dose" is about something else."""
    current = [each for each in columns if not each.says(names.EARLIER)]
    return list(dict.fromkeys(each for pattern in patterns for each in current if each.says(pattern)))


def named_actions(columns: Iterable[Column]) -> list[Column]:
    others = f"{names.PROPENSITY}|{names.AVAILABLE}|{names.REWARD}|{names.A_RESULT}|{names.LATER}"
    fit = [each for each in columns if each.kind in (NUMBER, CATEGORY) and len(each.distinct) > 1]
    return named([each for each in fit if not each.says(others)], names.ACTION, names.A_TREATMENT)


def could_be_action(column: Column) -> bool:
    """By its values: a few labels or whole numbers, which recur."""
    few = 1 < len(column.distinct) <= min(MOST_ACTIONS, column.filled.sum() / 2)
    is_other = sounds_later(column) or column.says(f"{names.AVAILABLE}|{names.EARLIER}|{names.CODED}|{names.STAFF}")
    return bool(few and (column.is_whole or column.kind == CATEGORY) and not is_other)


def guess_reward(plan: Plan, columns: Sequence[Column]) -> Column | None:
    numbers = [each for each in columns if each.kind == NUMBER and not each.says(f"{names.PROPENSITY}|{names.KEY}")]
    found = named(reversed(numbers), names.REWARD, names.A_RESULT, names.LATER)
    rest = [each for each in numbers if len(each.distinct) > 1 and not each.says(f"{names.EARLIER}|{names.AVAILABLE}")]
    in_words = [each for each in named(columns, names.REWARD) if each.kind == CATEGORY]
    if in_words and not found:
        plan.guess("reward", NEEDED, f"{in_words[0].name} is in words: add a column that scores each as a number")
        return None
    if not found and not rest:
        plan.guess("reward", NEEDED, "no column of numbers is left for it")
        return None
    reward = found[0] if found else rest[-1]
    rivals = f"; or {listed(found[1:])}" if found[1:] else ""
    why = f"by its name{rivals}" if found else "only because it is the last column of numbers"
    plan.guess("reward", reward.name, why, sure=len(found) == 1 and reward.says(names.REWARD))
    if reward.says(names.HARM):
        plan.guess("minimise", True, f"a lower {reward.name} sounds better")
    else:
        plan.notes.append(f"A higher {reward.name} counts as better. If lower is better, add env.minimise=true.")
    return reward


def why_no_state(column: Column, rewards: Sequence[Column]) -> str | None:
    """The reasons that hold whatever the table's shape."""
    if column.kind == EMPTY or len(column.distinct) < 2:
        return "blank, or the same in every row"
    if column.says(f"{names.KEY}|{names.SUBJECT}|{names.PRIVATE}|{names.STAFF}"):
        return "seems to identify a row or a person"
    if column.kind not in (NUMBER, CATEGORY):
        return "free text, or too many labels" if column.kind == TEXT else "dates and times cannot be states"
    if column.says(names.TIME) and column.distinct[0] > UNIX_TIME:
        return "dates and times cannot be states"
    if column.says(f"{names.FOLLOW_UP_TIME}|{names.LOST}"):
        return FORESIGHT
    if column.says(names.ROW_WEIGHT):
        return "seems to weight the rows, which no reader does"
    if column.says(names.PROPENSITY):
        return "seems to be the chance of an action"
    if any(alike(column.values, reward.values) for reward in rewards):
        return "nearly a copy of the reward"
    return None


def sounds_later(column: Column) -> bool:
    return bool(named([column], names.REWARD, names.A_RESULT, names.LATER, names.END))


def alike(first: np.ndarray, second: np.ndarray) -> bool:
    both = ~np.isnan(first + second)
    if both.sum() < _ENOUGH_ROWS:
        return False
    with np.errstate(all="ignore"):
        return bool(abs(np.corrcoef(first[both], second[both])[0, 1]) > _SAME)


def leaves_no_choice(flag: Column, action: Column) -> bool:
    """Whether at most one action was logged where the flag is 0."""
    return flag.is_flag and len(flag.distinct) == 2 and pd.Series(action.values[flag.values == 0]).nunique() < 2


def guess_action_options(plan: Plan, actions: Sequence[Column]) -> None:
    most = max(len(each.distinct) for each in actions)
    if most > MOST_ACTIONS and all(each.kind == NUMBER for each in actions):
        why = f"the action takes {most:,} different amounts; for a few levels, put env.bins=4 in its place"
        plan.guess("continuous", True, why, sure=True)
    labels = list(dict.fromkeys(label for each in actions for label in each.labels))
    if len(labels) > 2 and all(label.lower() in names.RANKS for label in labels):
        ranked = sorted(labels, key=lambda label: names.RANKS.index(label.lower()))
        add_order(plan, actions[0], ranked, "the actions run from least to most")


def add_order(plan: Plan, column: Column, labels: list[str], why: str) -> None:
    earlier = plan.guesses.get("order")
    orders = (earlier.value if earlier else {}) | {column.name: labels}
    plan.guess("order", orders, f"{earlier.why}; {why}" if earlier else why)


def guess_cell_options(plan: Plan, states: Sequence[Column], others: Sequence[Column]) -> None:
    """`others` are the actions and rewards."""
    coded = [each.name for each in states if each.is_whole and each.says(names.CODED) and 2 < len(each.distinct) < 30]
    if coded:
        plan.guess("categorical", coded, "these numbers seem to be codes, and no amounts")
    used = [*states, *others]
    own = {each.name: each.codes for each in used if each.codes}
    codes = list(dict.fromkeys(code for each in own.values() for code in each))
    if codes:
        real_elsewhere = any(code in each.labels or code in each.distinct.tolist() for each in used for code in codes)
        why = f"in {', '.join(own)}, unlike the other values; right only if these stand for a blank"
        plan.guess("missing", own if real_elsewhere else codes, why)


def is_chance_of_action_taken(chance: Column, action: Column, rows: np.ndarray) -> bool:
    """If so, each action's rows, weighted by one over it, add up to all the rows."""
    chances, actions = chance.values[rows], action.values[rows]
    if chance.kind != NUMBER or not len(chances) or not ((chances > 0) & (chances <= 1)).all():
        return False

    def misfit(taken: np.ndarray) -> float:
        """In standard errors."""
        weights = (actions[:, None] == np.unique(actions)) / taken.clip(1e-6)[:, None]
        return float((abs(weights.mean(0) - 1) * len(taken) ** 0.5 / weights.std(0).clip(1e-6)).max())

    if len(action.distinct) > MOST_ACTIONS or misfit(chances) > 3:
        return False
    # Of two actions, tables often hold the chance of the second, whichever was taken.
    of_the_second = np.where(actions == actions.max(), chances, 1 - chances)
    return len(action.distinct) > 2 or np.allclose(of_the_second, chances) or misfit(of_the_second) > 3


def listed(columns: Iterable[Column]) -> str:
    return ", ".join(each.name for each in columns)
