"""Logged data in the units of a policy, or of other data."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ptlearn.data.conventions import Conventions
from ptlearn.data.logged import Data, Transitions
from ptlearn.data.units import conversion_note, factor_between, namesake, split_name, stem_key
from ptlearn.errors import DataError


class Standard(NamedTuple):
    """What the data must be brought to."""

    owner: str  # as an error names it: "the policy"
    state_names: list[str]
    conventions: Conventions
    low: np.ndarray  # (d,), the ends of its states' ranges
    high: np.ndarray
    reads_rewards: bool


class Match(NamedTuple):
    names: list[str]  # of the data's states, with the standard's name where only the unit differs
    factors: np.ndarray  # (d,), for the data's states
    reward_factor: float
    notes: list[str]  # of what is converted or assumed


def match_units(data: Transitions, standard: Standard, source: str = "the data") -> Match:
    """Glucose is converted. Any other difference of units is refused."""
    own, wanted = data.conventions, standard.conventions
    notes: list[str] = []

    def factor(name: str | None, target: str | None, may_convert: bool = True) -> float:
        if name is None or target is None:
            return 1.0
        written, unit = own.unit_of(name), wanted.unit_of(target)
        if not written or not unit:
            return 1.0
        found = factor_between(written, unit, may_convert and own.holds_glucose(name) and wanted.holds_glucose(target))
        if found is None:
            raise DataError(f"{name!r} is in {written} in {source}, and in {unit} in {standard.owner}. Convert it.")
        if found != 1:
            notes.append(f"In {source}, {conversion_note(name, written, unit, found)}")
        return found

    names, factors = list(data.state_names), np.ones(len(data.state_names))
    for j, target in enumerate(standard.state_names):
        name = _counterpart(target, data, standard)
        if name is None:
            continue
        k = data.state_names.index(name)
        names[k], factors[k] = target, factor(name, target)
        written = own.unit_of(name)
        if written and not wanted.unit_of(target):
            notes.append(
                unit_is_unknown(name, written, data.states[:, k], standard.low[j], standard.high[j], standard.owner)
            )
    for name in own.action_columns:
        is_single = len(own.action_columns) == len(wanted.action_columns) == 1
        factor(name, wanted.action_columns[0] if is_single else namesake(name, wanted.action_columns), False)
    return Match(names, factors, factor(own.reward, wanted.reward) if standard.reads_rewards else 1.0, notes)


def _counterpart(target: str, data: Transitions, standard: Standard) -> str | None:
    if target in data.state_names:
        return target
    stem = stem_key(target)
    found = [name for name in data.state_names if stem_key(name) == stem and name not in standard.state_names]
    if len(found) != 1 or (split_name(target).unit and not data.conventions.unit_of(found[0])):
        return None
    return found[0]


def unit_is_unknown(name: str, written: str, values: np.ndarray, low: float, high: float, owner: str) -> str:
    """A note that numbers with a unit are taken as they stand, or an error if their size speaks against that."""
    if not ((low <= values) & (values <= high)).any():
        raise DataError(
            f"{name!r} is given in {written}, and lies outside {low:.3g} to {high:.3g}, its range in {owner}, which "
            "records no unit. Give plain numbers, in the unit of that range."
        )
    return f"{name!r} is given in {written}, and {owner} records no unit, so it is taken to be the same."


def converted(data: Data, match: Match, like: Conventions) -> Data:
    """The data under the matched names and in the units of `like`."""
    renamed = dict(zip(data.state_names, match.names, strict=True))
    own = {new: unit for old, new in renamed.items() if (unit := data.conventions.unit_of(old))}
    units = data.conventions.units | own | {name: unit for name in match.names if (unit := like.unit_of(name))}
    return replace(
        data,
        state_names=match.names,
        states=data.states * match.factors,
        next_states=data.next_states * match.factors,
        rewards=data.rewards * match.reward_factor,
        known_effect={renamed.get(name, name): effect for name, effect in data.known_effect.items()},
        conventions=replace(data.conventions, units=units),
    )
