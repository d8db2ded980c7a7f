"""Warning of a loss that is large, or that differs from what stays."""

import numpy as np

from ptlearn.data.account import Account
from ptlearn.errors import DataError, counted
from ptlearn.readers.study.causes import Causes
from ptlearn.readers.study.rows import Rows

LARGE = 1 / 5  # of the decisions
_MOST = 1 / 2
_FEW = 3  # with fewer lost, "most of them" is chance
_ENOUGH_LAST_ROWS = 10  # a handful of short subjects says nothing of a study's shape
_FAR = 5  # median deviations from the usual reward, about 3.4 standard ones: such a reward is an outcome of note
# How often a group may lose so many if rows go at random: where most of it goes, and where only twice its share does.
_MOST_BY_CHANCE = 1e-2
_MORE_BY_CHANCE = 1e-3
_ALL_OUTCOMES = "outcomes"  # where every reward that stays is the same


def find_decisions(rows: Rows) -> np.ndarray:
    """Rows at which something was decided, even if the action is blank. Screening and follow-up visits are not."""
    under_way = rows.at_or_after(rows.acted) & rows.at_or_before(rows.acted)
    return under_way | (np.isfinite(rows.rewards) & ~rows.last)


def refuse_empty(causes: Causes, unplaced: int, source: str) -> DataError:
    decisions = find_decisions(causes.rows)
    if decisions.any() and causes.rows.censored[decisions].all():
        return DataError(
            f"{source}: No transition is left, as {causes.rows.conventions.censored!r} marks every decision as "
            "censored. It must be true only where follow-up stopped."
        )
    avoidable = decisions & ~_must_go(causes.rows, decisions)
    telling = avoidable if avoidable.any() else decisions
    return DataError(f"{source}: No transition is left. {causes.explain(telling, unplaced)}")


def warn_of_losses(causes: Causes, usable: np.ndarray, unplaced: int, account: Account) -> None:
    """`usable` marks the rows that give a transition, and `unplaced` counts decisions with no subject or time."""
    rows = causes.rows
    decisions = find_decisions(rows) & ~rows.censored  # the weights for drop-out allow for those
    lost = decisions & ~usable
    total = decisions.sum() + unplaced
    avoidable = lost & ~_must_go(rows, decisions)
    large = avoidable.sum() + unplaced > LARGE * total
    findings = [f"{lost.sum() + unplaced:,} of {counted(total, 'decision')}"] if large else []
    explained = avoidable & large

    share = lost.sum() / decisions.sum()
    for sort in _groups(rows, usable):
        for name, group in sort.items():
            gone = group & ~usable
            mostly_avoidable = not large and (group & avoidable).sum() >= max(_FEW, group.sum() // 2 + 1)
            nothing_to_learn = name == _ALL_OUTCOMES and gone.any()
            if mostly_avoidable or nothing_to_learn or _beyond_chance(gone.sum(), group.sum(), share, len(sort)):
                findings.append(f"{gone.sum():,} of {group.sum():,} {name}")
                explained |= gone
                break
    if findings:
        listed = findings[0] if len(findings) == 1 else f"{', '.join(findings[:-1])} and {findings[-1]}"
        account.warn("much_dropped", f"{listed} are dropped. {causes.explain(explained, unplaced * large)}")


def warn_of_incomplete_ends(causes: Causes, closing: np.ndarray, account: Account) -> None:
    """For rows as they were before the `closing` ones gave their outcomes to the decisions before them."""
    rows = causes.rows
    incomplete = np.zeros(len(rows.actions), dtype=bool)
    incomplete[closing] = (rows.acted & np.isfinite(rows.rewards))[closing]
    if incomplete.sum() > LARGE * rows.terminals.sum():
        account.warn(
            "much_dropped",
            f"{incomplete.sum():,} of "
            f"{counted(rows.terminals.sum(), 'terminal decision is', 'terminal decisions are')} dropped, and their "
            f"outcomes go to the decisions before them. {causes.explain(incomplete)}",
        )


def _must_go(rows: Rows, decisions: np.ndarray) -> np.ndarray:
    """Last decisions, which any study loses where follow-up just stops, unless they are half of all that it has."""
    last = decisions & rows.last & ~rows.terminals
    if rows.conventions.stage or rows.conventions.reward_at == "end":
        return np.zeros_like(last)
    half_the_study = (last & np.isfinite(rows.rewards)).sum() >= max(_MOST * decisions.sum(), _ENOUGH_LAST_ROWS)
    return last & ~half_the_study


def _groups(rows: Rows, usable: np.ndarray) -> list[dict[str, np.ndarray]]:
    """The rows whose loss would tell, by name, in three sorts: outcomes, ends and treatments."""
    kept = rows.rewards[usable]
    usual = np.median(kept)
    reach = _FAR * np.median(np.abs(kept - usual))
    written = rows.acted | (rows.rewards != 0)  # a closing row's 0 may only fill the cell
    low = written & (rows.rewards < usual - reach)
    high = written & (rows.rewards > usual + reach)
    outcomes = {"outcomes that stand out": low | high, "lowest outcomes": low, "highest outcomes": high}
    if np.ptp(kept) == 0:
        outcomes = {_ALL_OUTCOMES: low | high}

    commonest = np.bincount(rows.actions[usable]).argmax()
    treatments = {f"actions other than {rows.action_labels[commonest]!r}": rows.acted & (rows.actions != commonest)}
    treatments |= {f"decisions for action {label!r}": rows.actions == k for k, label in enumerate(rows.action_labels)}
    treatments = {name: group & ~rows.censored for name, group in treatments.items()}
    return [outcomes, {"terminal rows": rows.terminals}, treatments]


def _beyond_chance(lost: int, size: int, share: float, tries: int) -> bool:
    """Whether one of `tries` groups has lost far more than the `share` of all decisions that go."""
    most = lost > _MOST * size
    if lost < _FEW or not (most or lost > max(LARGE, 2 * share) * size):
        return False
    from scipy import special  # seldom needed, and slow to import

    return bool(special.bdtrc(lost - 1, size, share) * tries < (_MOST_BY_CHANCE if most else _MORE_BY_CHANCE))
