"""Opening files of format version 1."""

import re
from typing import Any, TypedDict

import torch
from torch import Tensor

from ptlearn.errors import DataError
from ptlearn.nuisance.forest import Forest
from ptlearn.policy.json_types import check_type

_LEAN = 3.5
_MG_PER_DL = 25  # a mean glucose above this is not in mmol/L
_GLUCOSE_STATES = {"heart_rate", "acceleration", "carbs", "trend", "coming_meal", "recent_insulin", "time_of_day"}
_MOST_CUTS = 4  # of a tree's cell
# A user's own Q may hold anything, so these name only the built-in parts.
_NEVER_ZERO = re.compile(r"actor\.(spread|q\.basis\.span|fallback\.counts)|.*\.density\.(curves|sizes)")
_WEIGHTS = re.compile(r"actor\.q\.(weight|covariance|(policy|value)_weight|body\.\d+\.(weight|bias))")
_BUILT_IN_Q = ("blocks", "linear", "mlp", "softmax_q")


class _Policy(TypedDict):
    action_labels: list[Any]


class _Description(TypedDict):
    q: str
    fallback: bool
    policy: _Policy


def check_version_1(tensors: dict[str, Tensor], metadata: dict[str, str], description: dict[str, Any]) -> None:
    """It has no digest, so only damage that leaves impossible values can show."""
    fit = description.get("fit")
    if "digest" in metadata or "support" in description or (isinstance(fit, dict) and "memory" in fit):
        raise DataError("it says that it has format version 1, but a later version wrote it.")
    policy = description.get("policy")
    labels = policy.get("action_labels") if isinstance(policy, dict) else None
    has_weights = description.get("q") in _BUILT_IN_Q and isinstance(labels, list) and len(labels) > 1
    for name, tensor in tensors.items():
        is_scale, is_weight = _NEVER_ZERO.fullmatch(name), _WEIGHTS.fullmatch(name)
        if (is_scale or is_weight or "standardise" in name) and not tensor.double().isfinite().all():
            raise DataError(f"{name} holds NaN or infinity.")
        if (is_scale or (is_weight and has_weights)) and tensor.numel() and not tensor.double().any():
            raise DataError(f"{name} is all zeros.")


def as_version_2(stored: dict[str, Any], tensors: dict[str, Tensor]) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """The parts that it lacked are empty or change nothing, but its fallback leaned to the usual action."""
    check_type(stored, _Description, "")
    added = {"minimise": False, "choice_columns": [], "action_amounts": None, "conventions": {}, "memory": []}
    if clash := sorted(added.keys() & stored["policy"].keys()):
        raise DataError(f"policy has the unknown key {clash[0]!r}.")
    n_actions = len(stored["policy"]["action_labels"])
    new: dict[str, Tensor] = {}
    if stored["q"] == "blocks":
        cells = torch.zeros(0, _MOST_CUTS, 4, dtype=torch.float64)
        new |= {f"actor.q.{block}.cells": cells for block in ("shared", "after", "own")}
    if stored["fallback"]:
        forest = {f"logged.forest.{name}": each for name, each in Forest(n_actions).state_dict().items()}
        fallback = forest | {
            "logged.blend": torch.zeros(0, dtype=torch.float64),
            "scarce": torch.zeros(n_actions, dtype=torch.bool),
            "copies": torch.tensor(False),
            "latitude": torch.tensor(torch.inf, dtype=torch.float64),
            "lean": torch.tensor(_LEAN, dtype=torch.float64),
        }
        new |= {f"actor.fallback.{name}": each for name, each in fallback.items()}
    return stored | {"policy": stored["policy"] | added, "dose_grid": None, "support": False}, new | tensors


def is_of_a_glucose_log(policy: dict[str, Any], tensors: dict[str, Tensor]) -> bool:
    """It did not say so, but the glucose readers gave their states these names, in mg/dL, and always cut the doses."""
    first, *others = policy["state_names"]
    named_so = first == "glucose" and _GLUCOSE_STATES.issuperset(others)
    return named_so and policy["dose_cuts"] is not None and bool(tensors["actor.standardise.shift"][0] > _MG_PER_DL)
