"""From what any earlier release stored to what this one reads."""

import re
from typing import Any

from torch import Tensor, nn

from ptlearn.policy.legacy.version_1 import as_version_2, is_of_a_glucose_log
from ptlearn.policy.legacy.version_2 import as_version_3

_MADE_FROM_THE_DATA = re.compile(r"(objective\.)?actor\.(fallback|support|guards|behaviour)\..*")
_NOT_IN_EVERY_CHECKPOINT = re.compile(
    r"""first_weight | step_scale | theta_sum | theta_count | most_value
    | (objective\.)?actor\.(guards|behaviour)\..*
    | .*\.(shared|after|own)\.(cells|clock|stages)""",
    re.VERBOSE,
)


def upgraded_policy(stored: dict[str, Any], tensors: dict[str, Tensor]) -> tuple[dict[str, Any], dict[str, Tensor]]:
    version = stored["format_version"]
    if version == 1:
        stored, tensors = as_version_2(stored, tensors)
        stored, tensors = as_version_3(stored, tensors, is_of_a_glucose_log(stored["policy"], tensors))
    elif version == 2:
        stored, tensors = as_version_3(stored, tensors)
    return stored, _as_version_4(tensors) if version <= 3 else tensors


def _as_version_4(tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    """The novelty guard of an earlier file treats all actions as usual. All else that version 4 has is optional."""
    weight = tensors.get("actor.guards.novelty.weight")
    return tensors if weight is None else tensors | {"actor.guards.novelty.least_usualness": weight.new_zeros(())}


def upgraded_checkpoint(run: nn.Module, tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    """Guards, and what an earlier checkpoint lacks, come from the resumed `run`, which has just made them."""
    fresh = {name: each for name, each in run.state_dict().items() if _NOT_IN_EVERY_CHECKPOINT.fullmatch(name)}
    return fresh | {name: each for name, each in tensors.items() if not _MADE_FROM_THE_DATA.fullmatch(name)}


def with_training_copies(run: nn.Module, tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    """Before version 3, Adam trained the actor's own Q and Psi. Each copy that it trains now starts as those."""
    if "level" in tensors:
        return tensors
    level, spread = tensors["actor.level"], tensors["actor.spread"]
    copies = {"level": level, "best_level": level, "spread": spread}
    for old, new in (("actor.q.", "q."), ("objective.psi.", "other.")):
        parts = {new + name.removeprefix(old): each for name, each in tensors.items() if name.startswith(old)}
        copies |= {f"{copy}.{name}": each for name, each in parts.items() for copy in ("online", "average", "target")}
    return run.state_dict() | copies | tensors
