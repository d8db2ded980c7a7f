"""From visits at any times to a row for each step of a regular grid."""

from typing import NamedTuple

import numpy as np

from ptlearn.data import limits
from ptlearn.data.account import Account
from ptlearn.data.survival import Survival
from ptlearn.errors import counted
from ptlearn.readers.study.losses import LARGE
from ptlearn.readers.study.rows import Rows
from ptlearn.readers.survival.endings import Endings


class Steps(NamedTuple):
    """For each step that a subject began, by subject and time."""

    subjects: np.ndarray
    numbers: np.ndarray  # from 0
    spans: np.ndarray  # the share of the step for which the subject was followed and free of both events
    terminals: np.ndarray
    censored: np.ndarray
    event: np.ndarray
    competing: np.ndarray


class InEffect(NamedTuple):
    """For each step, as positions among the visits."""

    seen: np.ndarray  # the latest visit
    decided: np.ndarray  # the latest with a treatment
    is_choice: np.ndarray  # whether that one is new


def lay_steps(survival: Survival, endings: Endings, source: str) -> Steps:
    """A step holds its end and not its beginning, except that the first also holds an event at the very start."""
    advice = "Set `every` to a longer step."
    limits.check_limit(source, survival.steps * len(endings.times), limits.MAX_ROWS, "steps of all subjects", advice)
    places = survival.place_of(endings.times)
    ended = (endings.event | endings.competing) & ~survival.is_past(endings.times)
    lost = ~ended & (places < survival.steps)
    counts = np.where(lost, np.floor(places) + 1, np.ceil(places).clip(min=1)).astype(int)
    subjects = np.repeat(np.arange(len(counts)), counts)
    numbers = np.arange(len(subjects)) - (np.cumsum(counts) - counts)[subjects]
    last = numbers == counts[subjects] - 1
    return Steps(
        subjects=subjects,
        numbers=numbers,
        spans=(places[subjects] - numbers).clip(max=1),
        terminals=last & ~lost[subjects],
        censored=last & lost[subjects],
        event=last & (ended & endings.event)[subjects],
        competing=last & (ended & endings.competing)[subjects],
    )


def carry_forward(survival: Survival, visits: Rows, steps: Steps) -> InEffect:
    """Every subject has a decision at or before the start."""
    stride = survival.steps + 1
    arrives = visits.subjects * stride + survival.step_from(visits.times)
    wanted = steps.subjects * stride + steps.numbers
    decisions = np.flatnonzero(visits.acted)
    decided = decisions[np.searchsorted(arrives[decisions], wanted, side="right") - 1]
    return InEffect(np.searchsorted(arrives, wanted, side="right") - 1, decided, arrives[decided] == wanted)


def count_unused(
    survival: Survival, visits: Rows, endings: Endings, steps: Steps, effect: InEffect, account: Account
) -> None:
    unused = ~np.isin(np.arange(len(visits.times)), [effect.seen, effect.decided])
    after_end = unused & (visits.times > endings.times[visits.subjects])
    too_late = unused & (survival.step_from(visits.times) >= np.bincount(steps.subjects)[visits.subjects])
    superseded = unused & ~too_late & ~after_end
    account.drop("visits after the end of follow-up", after_end.sum())
    account.drop("visits after the subject's last step began", (too_late & ~after_end).sum())
    account.drop("visits superseded within a step", superseded.sum())
    if carried := (~visits.acted & ~unused).sum():
        account.assume(
            f"{counted(carried, 'visit with a blank treatment updates', 'visits with a blank treatment update')} the "
            "state, and the treatment goes on."
        )

    hidden = superseded & visits.acted & (visits.times >= survival.start)
    if hidden.sum() > LARGE * (hidden.sum() + effect.is_choice.sum()):
        account.warn(
            "much_dropped",
            f"{counted(hidden.sum(), 'decision is', 'decisions are')} superseded by another within one step of "
            f"{survival.every:g}, so their treatment is not seen. Set `every` to about the time between visits.",
        )
    within_until = after_end & ~survival.is_past(visits.times)
    outlived = len(np.unique(visits.subjects[within_until & ~(endings.event | endings.competing)[visits.subjects]]))
    if outlived > LARGE * len(endings.times):
        account.warn(
            "much_dropped",
            f"{counted(outlived, 'subject with no event has', 'subjects with no event have')} visits after "
            f"{survival.end!r}, which are dropped. It must have the same unit and origin as the visits' times.",
        )
