"""What a policy file's description may say. It is checked before anything is built from it."""

from collections.abc import Sequence
from dataclasses import fields
from itertools import pairwise
from typing import Any, Literal, TypedDict

import numpy as np

from ptlearn.data import limits
from ptlearn.data.conventions import FILLS, Conventions
from ptlearn.errors import DataError, check_choice, check_gamma, check_number, counted
from ptlearn.frames.states import indicator_names, source_columns
from ptlearn.history.memory.parts import REWARD
from ptlearn.policy.json_types import Finite, check_type
from ptlearn.policy.stored.description import BEHAVIOURS, GUARDS, NEED_BEHAVIOUR

_LONGEST_DELAY = 100  # steps; each costs a slot in every subject's past, and a fit tries only a few

Label = str | bool | Finite


class _Estimate(TypedDict):
    value: float
    lower: float
    upper: float


class _Assessment(TypedDict):
    verdict: str
    learned: _Estimate
    logged: _Estimate
    gain: _Estimate


class _GaveWay(TypedDict):
    share: Finite
    reason: str


class _Candidate(TypedDict):
    name: str
    gain: Finite
    charge: Finite
    score: Finite


class _Selection(TypedDict):
    chosen: str
    reason: str
    candidates: list[_Candidate]


class _Rule(TypedDict):
    depth: int
    share_kept: float | None


class _Details(TypedDict, total=False):
    """Only those that the commands and the report read."""

    assessment: _Assessment
    selection: _Selection
    gave_way: _GaveWay
    replay: dict[str, Finite | dict[str, Finite]]
    rule: _Rule


class _Trace(TypedDict):
    start: list[Finite]
    delay: int
    decay: Finite
    column: int | None
    weights: list[list[Finite]] | None


class _Response(TypedDict):
    column: int
    weights: list[list[Finite]]
    shift: list[Finite]
    scale: list[Finite]
    slopes: list[Finite]
    spread: Finite
    shrinkage: Finite
    largest_surprise: Finite
    farthest: Finite


class _MemoryPart(TypedDict):
    kind: Literal["trace", "response"]
    names: list[str]


class _Policy(TypedDict):
    state_names: list[str]
    action_labels: list[Label]
    gamma: Any
    warnings: list[tuple[str, str]]
    details: _Details
    categories: dict[str, list[str]]
    dose_cuts: list[Finite] | None
    minimise: bool
    choice_columns: list[int]
    action_amounts: list[Finite] | None
    conventions: Conventions
    memory: list[_MemoryPart]


_Description = TypedDict(
    "_Description",
    {
        "state_dim": int,
        "q": str,
        "q_options": dict[str, Any],
        "behaviour": str | None,
        "guards": list[str],
        "distilled": bool,
        "head": str,
        "lambda": Finite | str,
        "policy": _Policy,
    },
)


def check_description(stored: dict[str, Any]) -> None:
    """Its types, the limits, and that its parts agree with each other."""
    check_type(stored, _Description, "")
    policy = stored["policy"]
    _only(stored, [*_Description.__annotations__, "format_version"], "The description")
    _only(policy, list(_Policy.__annotations__), "policy")
    _only(policy["conventions"], [each.name for each in fields(Conventions)], "policy.conventions")
    check_gamma(policy["gamma"])
    if not isinstance(stored["lambda"], str):
        check_number("lambda", stored["lambda"])
    require("rule" not in policy["details"] or stored["q"] == "tree", "Only a tree can be a rule.")

    _check_states(policy)
    _check_actions(policy)
    _check_conventions(Conventions(**policy["conventions"]), policy)
    _check_grids(stored)
    _check_guards(stored)
    for part in policy["memory"]:
        _check_memory(part, len(policy["state_names"]), len(policy["action_labels"]))
    recalled = sum(len(part["names"]) for part in policy["memory"])
    limits.check_limit("memory", recalled, limits.MAX_STATE_COLUMNS, "columns")
    width = len(policy["state_names"]) + recalled + len(policy["choice_columns"])
    require(
        stored["state_dim"] == width,
        f"state_dim is {stored['state_dim']}, but the policy has {counted(width, 'column')}.",
    )


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise DataError(otherwise)


def _only(found: dict[str, Any], known: list[str], name: str) -> None:
    for key in found:
        require(key in known, f"{name} has the unknown key {key!r}.")


def _distinct(name: str, values: Sequence[Any], limit: int) -> None:
    limits.check_limit(name, len(values), limit, "entries")
    require(values and len(set(values)) == len(values), f"{name} must list one or more, each once.")


def _rising(name: str, values: Sequence[float], count: int) -> None:
    holds = len(values) == count and all(low < high for low, high in pairwise(values))
    require(holds, f"{name} must be {counted(count, 'number')} in rising order.")


def _check_states(policy: dict[str, Any]) -> None:
    names, categories = policy["state_names"], policy["categories"]
    _distinct("state_names", names, limits.MAX_STATE_COLUMNS)
    for column, levels in categories.items():
        _distinct(f"The levels of {column!r}", levels, limits.MAX_STATE_COLUMNS)
    sources = source_columns(names, categories)
    encoded = [
        name
        for column in sources
        for name in (indicator_names({column: categories[column]}) if column in categories else [column])
    ]
    require(encoded == names and set(categories) <= set(sources), "The categories are not those of state_names.")


def _check_actions(policy: dict[str, Any]) -> None:
    count = len(policy["action_labels"])
    _distinct("action_labels", policy["action_labels"], limits.MAX_ACTIONS)
    if policy["dose_cuts"] is not None:
        _rising("dose_cuts", policy["dose_cuts"], count - 1)
        require(policy["action_labels"] == list(range(count)), "The levels of a dose must count from 0.")
    amounts = policy["action_amounts"]
    require(amounts is None or len(amounts) == count, "action_amounts must have an amount for each action.")
    choices = policy["choice_columns"]
    holds = len(set(choices)) == len(choices) and all(0 <= each <= count for each in choices)
    require(holds, "choice_columns must name actions, each once.")


def _check_guards(stored: dict[str, Any]) -> None:
    check_choice("behaviour", stored["behaviour"], [None, *BEHAVIOURS])
    require(len(set(stored["guards"])) == len(stored["guards"]), "guards must list each once.")
    for kind in stored["guards"]:
        check_choice("A guard", kind, GUARDS)
        require(stored["behaviour"] or GUARDS[kind] not in NEED_BEHAVIOUR, f"{kind} needs a behaviour model.")


def _check_grids(stored: dict[str, Any]) -> None:
    policy = stored["policy"]
    grids = []
    if stored["q"] == "doses":
        grids.append([stored["q_options"].get(key) for key in ("amounts", "has_none")])
    if policy["conventions"].get("continuous") or stored["behaviour"] == "dose":
        require(policy["dose_cuts"], "A continuous dose needs dose_cuts.")
        grids.append([policy["action_amounts"], False])
    for grid in grids:
        check_type(grid, tuple[list[Finite], bool], "The grid of doses")
        _rising("The grid of doses", grid[0], max(2, len(policy["action_labels"])))


def _check_conventions(own: Conventions, policy: dict[str, Any]) -> None:
    labels = policy["action_labels"]
    check_choice("fill", own.fill, FILLS)
    _check_medians(own, policy)
    check_type(own.after_terminal, Finite | None, "after_terminal")
    require(own.censored is not True, "censored must name a column.")
    require(own.subject != [], "subject must name a column.")
    require(own.time != [], "time must name a column.")
    cycles = own.time_cycles.values()
    require(all(len(each) == 2 and each[0] < each[1] for each in cycles), "time_cycles must be rising pairs.")
    check_choice("reward_at", own.reward_at, ["row", "next", "end"])
    check_type(own.missing, list[Label | None] | dict[str, list[Label | None]], "missing")
    check_type(own.action_parts, list[list[Label]], "action_parts")
    if own.glucose_interval is not None:
        check_number("glucose_interval", own.glucose_interval, high=limits.MAX_DAYS * 24 * 60)
    if own.longest_step is not None:
        check_number("longest_step", own.longest_step, ends="[)")
    for name, listed in [("forced", own.forced), *(("stage_actions", each) for each in own.stage_actions)]:
        require(all(each in labels for each in listed), f"{name} names an action that the policy has not.")
    parts = [len(each) for each in own.action_parts]
    is_joint = len(own.action_columns) > 1
    require(parts == [len(own.action_columns)] * len(labels) * is_joint, "action_parts do not fit the actions.")
    for column, cuts in own.action_cuts.items():
        check_type(cuts, list[Finite], "action_cuts")
        _rising(f"The cuts of {column!r}", cuts, len(cuts) if is_joint else len(labels) - 1)
    if own.stage or own.stage_actions:
        _check_stages(own, policy)


def _check_medians(own: Conventions, policy: dict[str, Any]) -> None:
    check_type(own.medians, dict[str, Finite], "medians")
    names, flags = set(policy["state_names"]), set(own.blank_flags.values())
    measured = set(source_columns(policy["state_names"], policy["categories"])) - flags
    holds = len(flags) == len(own.blank_flags) and flags <= names and set(own.blank_flags) <= measured
    require(holds, "blank_flags must pair a state's column with another state.")
    require(own.fill == "indicator" or not (own.medians or flags), 'Only fill="indicator" has medians.')
    require(set(own.medians) <= names - flags, "medians names a state that the policy has not.")


def _check_stages(own: Conventions, policy: dict[str, Any]) -> None:
    require(own.stage in policy["state_names"] and own.action_columns, "A study's stage must be one of its states.")
    needed = {*source_columns(policy["state_names"], policy["categories"]), *own.action_columns} - {own.stage}
    counts = {len(columns) for columns in own.stage_columns.values()}
    require(needed <= set(own.stage_columns) and len(counts) == 1, "stage_columns must name each stage's columns.")
    require(all(own.stage_actions) and len(own.stage_actions) <= min(counts), "stage_actions do not fit the stages.")


def _check_memory(part: dict[str, Any], d: int, n_actions: int) -> None:
    width = len(part["names"])
    shapes: dict[str, tuple[int, ...]] = {"weights": (n_actions, width)}
    if part["kind"] == "trace":
        check_type(part, _Trace, "memory")
        require(0 <= part["delay"] <= _LONGEST_DELAY, f"A memory's delay must be from 0 to {_LONGEST_DELAY}.")
        check_number("A memory's decay", part["decay"], 0, 1, "[]")
        shapes = {"start": (width,)} | ({} if part["weights"] is None else shapes)
        require(part["weights"] is not None or part["column"] is not None, "A memory must follow a column or actions.")
    else:
        check_type(part, _Response, "memory")
        check_number("A memory's spread", part["spread"], ends="[)")
        for name in ("shrinkage", "largest_surprise", "farthest"):
            check_number(f"A memory's {name}", part[name])
        require(all(each > 0 for each in part["scale"]), "A memory's scales must be above 0.")
        shapes |= {"shift": (d,), "scale": (d,), "slopes": (2 * d + n_actions,)}
    require(width and (part["column"] is None or REWARD <= part["column"] < d), "A memory's column is no state.")
    for name, shape in shapes.items():
        require(np.array(part[name], dtype=object).shape == shape, f"A memory's {name} must have the shape {shape}.")
