"""Putting batches of one study together."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ptlearn.data.account import Account
from ptlearn.data.dose_grid import dose_levels, fine_cuts
from ptlearn.data.dropout import FollowUp
from ptlearn.data.logged import Data, Transitions, effect_model
from ptlearn.data.matching import Standard, converted, match_units
from ptlearn.data.regridding import regridded
from ptlearn.data.treatment import EffectModel
from ptlearn.errors import DataError, suggest


def joined(batches: Sequence[Data]) -> Data:
    """The first batch decides spellings, units, the order of the columns, and where binned doses are cut."""
    account = _joint_account(batches)
    _check_alike(batches)
    batches = _in_one_unit(batches, account)
    if batches[0].conventions.continuous:
        doses = np.concatenate([batch.amounts for batch in batches if batch.amounts is not None])
        cuts = fine_cuts(doses, with_none=bool(batches[0].treatment.withheld))
        batches = [regridded(batch, cuts, doses) for batch in batches]
    first = batches[0]
    batches = [_cut_like(first, batch, number, account) for number, batch in enumerate(batches, 1)]
    categories = {name: _union([_levels(batch, name) for batch in batches]) for name in first.categories}
    names = _state_names(first, categories)
    labels = _union([batch.action_labels for batch in batches])
    if len(labels) > len(first.action_labels) and all(isinstance(label, Real) for label in labels):
        labels.sort()
    aligned = [_aligned(batch, number, names, categories, labels) for number, batch in enumerate(batches, 1)]

    rows = {name: np.concatenate([each[name] for each in aligned]) for name in aligned[0]}
    if all(batch.available is None for batch in batches):
        del rows["available"], rows["next_available"]
    sizes = [batch.n_subjects for batch in batches]
    rows["subjects"] += np.repeat(np.cumsum(sizes) - sizes, [len(batch) for batch in batches])
    optional = {name: _if_all_have(batches, name, account) for name in ("propensities", "amounts")}
    described: dict[str, Any] = {
        "state_names": names,
        "action_labels": labels,
        "categories": categories,
        "account": account,
        "conventions": replace(first.conventions, action_parts=_action_parts(batches, labels)),
        "insulin": _joint_model(batches),
        "also": _joint_outcomes(batches),
        "clusters": _joint_clusters(batches),
        "follow_up": _joint_follow_up(batches),
    }
    fields: dict[str, Any] = rows | optional | described
    return replace(first, **fields)


def _key(name: Any) -> str:
    """What two spellings of a name or label have in common."""
    if isinstance(name, Real) and not isinstance(name, bool):
        return f"{float(name):.15g}"
    return " ".join(str(name).replace("_", " ").casefold().split())


def _find(name: Any, among: Sequence[Any]) -> int | None:
    for matches in ([each == name for each in among], [_key(each) == _key(name) for each in among]):
        if any(matches):
            return matches.index(True)
    return None


def _union(lists: Sequence[Sequence[Any]]) -> list[Any]:
    union = list(lists[0])
    for others in lists[1:]:
        union += [each for each in others if _find(each, union) is None]
    return union


def _levels(batch: Transitions, column: str) -> list[str]:
    place = _find(column, list(batch.categories))
    return [] if place is None else list(batch.categories.values())[place]


def _state_names(first: Transitions, categories: dict[str, list[str]]) -> list[str]:
    """A level that is new joins its column's others."""
    names = list(first.state_names)
    for column, levels in categories.items():
        known = len(first.categories[column])
        after = names.index(f"{column}={levels[known - 1]}") + 1
        names[after:after] = [f"{column}={level}" for level in levels[known:]]
    return names


def _check_alike(batches: Sequence[Transitions]) -> None:
    first = batches[0]
    for number, batch in enumerate(batches, 1):
        differences = {
            "minimise": batch.minimise != first.minimise,
            "continuous": batch.conventions.continuous != first.conventions.continuous,
            "whether doses are binned": (batch.dose_cuts is None) != (first.dose_cuts is None),
            "after_terminal": (batch.conventions.after_terminal or 0) != (first.conventions.after_terminal or 0),
            "until, every or goal": _grid(batch) != _grid(first),
            "interval": batch.conventions.glucose_interval != first.conventions.glucose_interval,
            " or ".join(_model_settings(first) or _model_settings(batch)): (
                _model_settings(batch) != _model_settings(first)
            ),
        }
        for what in (what for what, differs in differences.items() if differs):
            raise DataError(f"Batch {number} differs from the first in {what}. Read them alike.")


def _grid(batch: Transitions) -> tuple[Any, ...] | None:
    survival = batch.conventions.survival
    return (survival.start, survival.until, survival.every, survival.goal) if survival else None


def _in_one_unit(batches: Sequence[Data], account: Account) -> list[Data]:
    """A column's unit is that of the first batch that has one for it."""
    first, *others = batches
    low, high = first.states.min(0), first.states.max(0)
    matched = []
    for number, batch in enumerate(others, 2):
        standard = Standard("an earlier batch", first.state_names, first.conventions, low, high, reads_rewards=True)
        match = match_units(batch, standard, f"batch {number}")
        for note in match.notes:
            account.assume(note)
        matched.append(converted(batch, match, first.conventions))
        known = matched[-1].conventions.units
        units = {name: unit for name, unit in known.items() if not first.conventions.unit_of(name)}
        first = replace(first, conventions=replace(first.conventions, units=first.conventions.units | units))
    return [first, *matched]


def _model_settings(batch: Transitions) -> dict[str, float]:
    model = effect_model(batch)
    return model.settings() if model else {}


def _cut_like(first: Transitions, batch: Data, number: int, account: Account) -> Data:
    cuts = first.dose_cuts
    if cuts is None and batch.conventions.action_cuts == first.conventions.action_cuts:
        return batch
    if cuts is not None and batch.dose_cuts == cuts:
        return batch
    if cuts is None or batch.amounts is None or batch.available is not None:
        wanted = cuts or first.conventions.action_cuts
        raise DataError(f"Batch {number} has its doses cut elsewhere than the first. Read it with bins={wanted}.")
    account.assume(f"The doses of batch {number} are cut again, where those of the first are.")
    levels = dose_levels(batch.amounts, cuts)
    # A probability was that of the old level.
    return replace(batch, actions=levels, action_labels=first.action_labels, dose_cuts=cuts, propensities=None)


def _aligned(
    batch: Transitions, number: int, names: list[str], categories: dict[str, list[str]], labels: list[Any]
) -> dict[str, np.ndarray]:
    """The batch's rows, with these columns and labels."""
    places = [_find(name, names) for name in batch.state_names]
    if None in places:
        stray = batch.state_names[places.index(None)]
        raise DataError(f"Batch {number} has the state {stray!r}, and the first has not. {suggest(stray, names)}")
    absent_levels = {f"{name}={level}" for name in categories if _levels(batch, name) for level in categories[name]}
    for name in (name for k, name in enumerate(names) if k not in places and name not in absent_levels):
        raise DataError(f"Batch {number} lacks the state {name!r}. {suggest(name, batch.state_names)}")
    codes = np.array([_find(label, labels) for label in batch.action_labels])

    def spread(values: np.ndarray, columns: Any, width: int) -> np.ndarray:
        wide = np.zeros((len(batch), width), dtype=values.dtype)
        wide[:, columns] = values
        return wide

    always = np.ones((len(batch), len(labels)), dtype=bool)
    rows = {name: spread(getattr(batch, name), places, len(names)) for name in ("states", "next_states")}
    for name in ("available", "next_available"):
        mask = getattr(batch, name)
        rows[name] = always if mask is None else spread(mask, codes, len(labels))
    rows |= {name: getattr(batch, name) for name in ("rewards", "terminals", "subjects")}
    return rows | {"actions": codes[batch.actions], "after_hole": ~batch.follows}


def _if_all_have(batches: Sequence[Transitions], name: str, account: Account) -> np.ndarray | None:
    parts = [getattr(batch, name) for batch in batches]
    if all(part is not None for part in parts):
        return np.concatenate(parts)
    account.drop(f"{name}, as not every batch has them", sum(len(part) for part in parts if part is not None))
    return None


def _action_parts(batches: Sequence[Transitions], labels: list[Any]) -> list[list[Any]]:
    if not batches[0].conventions.action_parts:
        return []
    pairs = (zip(batch.action_labels, batch.conventions.action_parts, strict=False) for batch in reversed(batches))
    parts = {_key(label): part for each in pairs for label, part in each}
    if any(_key(label) not in parts for label in labels):
        raise DataError(f"Every batch must have the joint action {batches[0].conventions.action_columns}.")
    return [parts[_key(label)] for label in labels]


def _joint_model(batches: Sequence[Transitions]) -> EffectModel | None:
    models = [model for batch in batches if (model := effect_model(batch))]
    return models[0].joined(models[1:]) if models else None


def _joint_outcomes(batches: Sequence[Transitions]) -> dict[str, np.ndarray]:
    names = dict.fromkeys(name for batch in batches for name in batch.also)
    return {
        name: np.concatenate([batch.also.get(name, np.full(len(batch), np.nan)) for batch in batches]) for name in names
    }


def _joint_clusters(batches: Sequence[Transitions]) -> np.ndarray | None:
    if all(batch.clusters is None for batch in batches):
        return None
    codes = [batch.subjects if batch.clusters is None else batch.clusters for batch in batches]
    return np.concatenate([each * len(batches) + number for number, each in enumerate(codes)])


def _joint_follow_up(batches: Sequence[Transitions]) -> FollowUp | None:
    if not any(batch.follow_up for batch in batches):
        return None
    parts = (batch.follow_up or FollowUp.complete(len(batch)) for batch in batches)
    return FollowUp(*map(np.concatenate, zip(*parts, strict=True)))


def _joint_account(batches: Sequence[Transitions]) -> Account:
    account = Account(rows_read=sum(batch.account.rows_read for batch in batches))
    for batch in batches:
        account.censored += batch.account.censored
        for what, count in batch.account.dropped.items():
            account.drop(what, count)
        for sentence in batch.account.assumed:
            account.assume(sentence)
        for warning in batch.account.warnings:
            account.warn(*warning)
    if len(batches) > 1:
        account.assume("The subjects of one batch are not those of another.")
    return account
