"""A cohort's steps as transitions, each with its outcome."""

from dataclasses import replace

import numpy as np

from ptlearn.data.account import Account
from ptlearn.data.survival import COMPETING, EVENT, Survival
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError, counted
from ptlearn.frames.availability import allowed_by_choice
from ptlearn.readers.survival.cohort import Cohort
from ptlearn.readers.survival.grid import Steps, carry_forward, count_unused, lay_steps
from ptlearn.readers.transitions import build_transitions


def as_trajectories(cohort: Cohort, account: Account) -> Trajectories:
    survival, visits, endings, source = cohort
    steps = lay_steps(survival, endings, source)
    effect = carry_forward(survival, visits, steps)
    _describe(survival, steps, account)
    count_unused(survival, visits, endings, steps, effect, account)

    decisions = visits.take(effect.decided)
    allowed = allowed_by_choice(effect.is_choice, decisions.actions, len(visits.action_labels))
    if decisions.allowed is not None:
        allowed &= decisions.allowed
    chances = decisions.propensities
    cuts, columns = visits.conventions.action_cuts, visits.conventions.action_columns
    try:
        return build_transitions(
            steps.subjects,
            np.column_stack([visits.states[effect.seen], survival.grid[steps.numbers]]),
            decisions.actions,
            np.where(steps.censored, np.nan, _rewards(survival, steps)),
            ~steps.terminals & ~steps.censored,
            account,
            terminals=steps.terminals,
            propensities=None if chances is None else np.where(effect.is_choice, chances, 1.0),
            allowed=allowed,
            amounts=decisions.amounts,
            censored=steps.censored,
            spans=steps.spans,
            also={EVENT: 1.0 * steps.event} | ({COMPETING: 1.0 * steps.competing} if survival.competing else {}),
            clusters=decisions.clusters,
            state_names=[*visits.state_names, survival.clock],
            action_labels=visits.action_labels,
            categories=visits.categories,
            dose_cuts=cuts.get(columns[0]) if len(columns) == 1 else None,
            minimise=survival.goal == "risk",
            conventions=replace(visits.conventions, survival=survival),
        )
    except DataError as error:
        raise DataError(f"{source}: {error}") from None


def _rewards(survival: Survival, steps: Steps) -> np.ndarray:
    if survival.goal == "risk":
        return 0.0 - steps.event
    return steps.spans * np.diff(survival.grid)[steps.numbers]


def _describe(survival: Survival, steps: Steps, account: Account) -> None:
    by = f"{survival.clock!r} {survival.until:g}"
    events = " and ".join(repr(name) for name in (survival.event, survival.competing) if name)
    if survival.goal == "risk":
        account.assume(f"A lower risk of {survival.event!r} by {by} is better.")
    else:
        account.assume(f"More time free of {events}, up to {by}, is better.")
    rivals = (
        f"{counted(steps.competing.sum(), 'has', 'have')} {survival.competing!r} first, " if survival.competing else ""
    )
    free = (steps.terminals & ~steps.event & ~steps.competing).sum()
    account.assume(
        f"By then {counted(steps.event.sum(), 'subject has', 'subjects have')} the event, "
        f"{rivals}{counted(steps.censored.sum(), 'is', 'are')} lost to follow-up, and {counted(free, 'is', 'are')} "
        "still followed."
    )
    account.assume(
        f"The grid has {counted(survival.steps, 'step')} of {survival.every:g}. A visit's state and treatment hold "
        "from the next start of a step until another visit's."
    )
    if not steps.event.any():
        account.warn("constant_reward", f"Nobody has {survival.event!r} by {by}, so no treatment can lower its risk.")
