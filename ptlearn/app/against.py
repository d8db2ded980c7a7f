"""What `against=` names: a saved policy, one action for everyone, or a function in the user's file."""

import runpy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ptlearn.app.classes import is_own
from ptlearn.app.settings import Settings, load_policy
from ptlearn.data.actions import TargetPolicy
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError, suggest
from ptlearn.evaluation.estimate import LOGGED
from ptlearn.frames.table import fold
from ptlearn.policy import Policy
from ptlearn.policy.action_space import space_of_data
from ptlearn.policy.target import answers

_ALWAYS = "always:"

Rivals = dict[str, Policy | TargetPolicy]


def rivals_in_training(settings: Settings, data: Trajectories) -> Rivals:
    """`against` is one name or a list. The logged care is always compared, so it adds nothing."""
    given = settings["against"]
    names = dict.fromkeys(map(str, given if isinstance(given, list) else [] if given is None else [given]))
    return {name: _rival(settings | {"against": name}, data) for name in names if name != LOGGED}


def check_rivals(rivals: Rivals, data: Trajectories) -> None:
    """Each is asked about the log, so that one which does not suit it costs no fit."""
    for name, rival in rivals.items():
        with blaming(name):
            answers(rival, data)


@contextmanager
def blaming(name: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"against={name}: {error}") from None


def _rival(settings: Settings, data: Trajectories) -> Policy | TargetPolicy:
    """`q` and `head` are the learner's here, so a saved policy gets them only if it does not open without."""
    own = {key: settings[key] if is_own(settings[key]) else None for key in ("q", "head")}
    try:
        return other_policy(settings | dict.fromkeys(own), data)
    except DataError:
        if not any(own.values()):
            raise
        return other_policy(settings | own, data)


def other_policy(settings: Settings, data: Trajectories) -> Policy | TargetPolicy:
    name, action_labels = str(settings["against"]), data.action_labels
    if name.startswith(_ALWAYS) and space_of_data(data).is_continuous:
        return _always_the_dose(name.removeprefix(_ALWAYS))
    if name.startswith(_ALWAYS):
        return _always(name.removeprefix(_ALWAYS), action_labels)
    source, _, function = name.rpartition(":")
    if source.endswith(".py"):
        return _users_function(source, function)
    if name.endswith(".py") or not Path(name).is_file():
        raise DataError(
            f"against={name} is no saved policy. Give a .safetensors file, one action as in "
            f"{_ALWAYS}{action_labels[0]}, or a function as in guideline.py:advise."
        )
    return load_policy(settings | {"policy": name})


def _always(label: str, action_labels: Sequence[Any]) -> TargetPolicy:
    names = [str(each) for each in action_labels]
    matches = [name == label for name in names] if label in names else [fold(name) == fold(label) for name in names]
    if sum(matches) != 1:
        raise DataError(f"against={_ALWAYS}{label}: there is no such action. {suggest(label, names)}")
    return lambda states: np.tile(np.array(matches, dtype=float), (len(states), 1))


def _always_the_dose(amount: str) -> TargetPolicy:
    try:
        dose = float(amount)
    except ValueError:
        raise DataError(f"against={_ALWAYS}{amount}: the dose is continuous, so give an amount.") from None
    return lambda states: np.full(len(states), dose)


def _users_function(source: str, name: str) -> TargetPolicy:
    """Runs the file, which the user has named as code."""
    try:
        defined = runpy.run_path(source)
    except (ImportError, OSError, SyntaxError) as error:
        raise DataError(f"against={source}:{name}: cannot import {source}: {error}") from None
    functions = {key: value for key, value in defined.items() if callable(value)}
    if name not in functions:
        raise DataError(f"against={source}:{name}: {source} has no function {name!r}. {suggest(name, functions)}")
    return functions[name]
