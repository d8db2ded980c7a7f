"""Opening policies of format version 2, whose guards were fused and read their settings from the code.

The numbers here are those that it was read with, and never change.
"""

from typing import Any, TypedDict

import torch
from torch import Tensor

from ptlearn.data.dose_grid import DoseGrid
from ptlearn.policy.json_types import Finite, check_type

_OF_A_RESPONSE = {"shrinkage": 2.0, "largest_surprise": 3.0, "farthest": 3.0}
_OF_THE_BEHAVIOUR = {"clip": 5.0, "floor": 0.01, "slants": 3.0, "forest.depth": 20.0}
_OF_A_DOSES_BEHAVIOUR = {"wall": 20.0, "least_log": -60.0, "amount_forest.depth": 20.0}
_GAPS = 4, 1.5
_NO_INSULIN_AT = 80.0  # mg/dL. Its files lacked this limit, so it is a correction.
_FALLBACK, _SUPPORT = "actor.fallback.", "actor.support."

Parts = dict[str, Any]  # tensors, or numbers that become them


class _Policy(TypedDict):
    state_names: list[str]
    details: dict[str, Any]
    conventions: dict[str, Any]
    memory: list[dict[str, Any]]
    dose_cuts: list[Finite] | None
    action_amounts: list[Finite] | None


class _Description(TypedDict):
    state_dim: int
    q: str
    q_options: dict[str, Any]
    fallback: bool
    dose_grid: tuple[list[Finite], bool] | None
    support: bool
    policy: _Policy


def as_version_3(
    stored: dict[str, Any], tensors: dict[str, Tensor], of_glucose: bool = False
) -> tuple[dict[str, Any], dict[str, Tensor]]:
    check_type(stored, _Description, "")
    policy, grid = stored["policy"], stored["dose_grid"]
    guards: dict[str, Parts] = {"pessimism": {}}
    new: Parts = {"_dose_steps": _dose_steps(policy)}
    behaviour = None
    if stored["support"]:
        guards["support"] = _under(_SUPPORT, tensors)
    if stored["fallback"] or grid:
        fallback = _under(_FALLBACK, tensors)
        guards |= _guards_of(fallback, stored["state_dim"], grid)
        behaviour = "dose" if grid else "blended"
        parts = _under("logged.", fallback) | _OF_THE_BEHAVIOUR | (_OF_A_DOSES_BEHAVIOUR if grid else {})
        new |= {f"actor.behaviour.{name}": each for name, each in parts.items()}
    if of_glucose or policy["conventions"].get("glucose_interval"):
        column = policy["state_names"].index("glucose")
        guards["no_dose"] = {"columns": torch.tensor([column]), "floors": [_NO_INSULIN_AT]}
    new |= {f"actor.guards.{kind}.{name}": each for kind, parts in guards.items() for name, each in parts.items()}

    description = {key: value for key, value in stored.items() if key not in ("fallback", "dose_grid", "support")}
    description |= {"behaviour": behaviour, "guards": list(guards), "distilled": "replay" in policy["details"]}
    memory = [part | _OF_A_RESPONSE if part.get("kind") == "response" else part for part in policy["memory"]]
    description["policy"] = policy | {"memory": memory}
    if stored["q"] == "stages":
        description |= {
            "q": "blocks",
            "q_options": stored["q_options"] | {"clock": tensors["actor.q.own.clock"].tolist()},
        }
    kept = {name: each for name, each in tensors.items() if not name.startswith((_FALLBACK, _SUPPORT))}
    as_tensors = {
        name: each if isinstance(each, Tensor) else torch.tensor(each, dtype=torch.float64)
        for name, each in new.items()
    }
    return description, kept | as_tensors


def _under(prefix: str, tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    return {name.removeprefix(prefix): each for name, each in tensors.items() if name.startswith(prefix)}


def _dose_steps(policy: dict[str, Any]) -> Any:
    amounts = policy["action_amounts"] if policy["conventions"].get("continuous") else None
    return DoseGrid.of(amounts, policy["dose_cuts"]).steps(*_GAPS) if amounts else []


def _guards_of(fallback: dict[str, Tensor], width: int, grid: Any) -> dict[str, Parts]:
    value_range, counts = fallback["stakes"], fallback["counts"]
    rows = counts.sum()
    scarcity = 0.1 / (counts + 1e-3) * (not grid)
    too_rare = torch.maximum(0.01 / rows.sqrt(), 0.005 * width**3 / rows)
    guards: dict[str, Parts] = {
        "ceiling": {"highest": fallback["ceiling"]},
        "cloning" if fallback["copies"] else "anchor": {"bonus": fallback["bonus"]},
        "rarity": {"weight": value_range, "least_log_mu": too_rare.log()},
        "scarcity": {"costs": value_range * (scarcity - scarcity.min()), "scarce": fallback["scarce"]},
    }
    if grid:
        of_doses, of_all = (
            (8 / each.clamp(min=1)).log().clamp(max=-1) for each in (counts[int(grid[1]) :].sum(), rows)
        )
        guards["thin_dose"] = {
            "weight": value_range,
            "least_log_density": of_doses,
            "least_usualness": (of_all - 3).exp(),
        }
    if len(fallback["density.sizes"]):
        models = {name: each for name, each in fallback.items() if name.startswith(("next_state.", "density."))}
        guards["novelty"] = models | {"weight": 0.3 * value_range, "least_density": fallback["least_density"]}
    if fallback["latitude"] != torch.inf:
        guards["threshold"] = {"log_ratio": fallback["latitude"], "weight": 10 * value_range}
    if fallback["lean"]:
        guards["lean"] = {"weight": fallback["lean"]}
    return guards
