"""Checking a policy file's tensors: their shapes before any module is built, and their values afterwards."""

from typing import Any

import torch
from torch import Tensor, nn

from ptlearn.errors import check_choice, check_count, counted
from ptlearn.linear.doses import DoseQ
from ptlearn.linear.expansion import Expansion
from ptlearn.nn.bases import BASES, Basis
from ptlearn.nn.ensemble import EnsembleMLPQ
from ptlearn.nn.head import EntmaxHead
from ptlearn.nn.linear import LinearModel
from ptlearn.nuisance.blended import BlendedBehaviour
from ptlearn.nuisance.dose_behaviour import DoseBehaviour
from ptlearn.nuisance.forest import Forest
from ptlearn.policy.adviser import Adviser
from ptlearn.policy.forest_q import ForestQ
from ptlearn.policy.guards.adjustment import Proximal, StoredScale
from ptlearn.policy.guards.limits import DoseRange, NoDose
from ptlearn.policy.guards.support import Support
from ptlearn.policy.json_types import check_type
from ptlearn.policy.rules.tree_q import TreeQ
from ptlearn.policy.stored.schema import require

_WIDEST_EMPTY = 10_000  # a tensor with no entries takes no room in a file, whatever its other sides claim
_MAY_BE_INFINITE = ("highest", "edges", "cells", "thresholds", "shown")
# Every other side of a tensor is decided by the data only if it is 0 before a fit.
_GROWS_FROM_ONE_ROW = ("behaviour.weight", "q.values", "q.scores")
_DEEPEST_FOREST = 1000
_CONSTANT = 1e-5  # of a column's size: a range below this is only the margin for rounding


def check_sizes(stored: dict[str, Any], tensors: dict[str, Tensor], own_q: bool) -> None:
    """Whatever would be large when built must be as large in the file."""
    d, n_actions = stored["state_dim"], len(stored["policy"]["action_labels"])
    for name, tensor in tensors.items():
        require(tensor.numel() or max(tensor.shape) <= _WIDEST_EMPTY, f"{name} has the shape {tuple(tensor.shape)}.")
    shapes = {"standardise.shift": (d,)} | ({} if own_q else _shapes_of_q(stored, d, n_actions, len(tensors)))
    if "novelty" in stored["guards"]:
        shapes["guards.novelty.next_state.linear"] = (d + 1, n_actions, d)
    for name, shape in shapes.items():
        found = tensors.get(f"actor.{name}")
        has = "no such tensor" if found is None else tuple(found.shape)
        require(has == shape, f"By the description, {name} has the shape {shape}, but the file has {has}.")


def _shapes_of_q(stored: dict[str, Any], d: int, n_actions: int, n_tensors: int) -> dict[str, tuple[int, ...]]:
    kind, options = stored["q"], stored["q_options"]
    if kind == "mlp":
        width, depth = options.get("width"), options.get("depth")
        check_count("width", width)
        check_count("depth", depth)
        require(depth < n_tensors, f"depth is {depth:,}, but the file has only {counted(n_tensors, 'tensor')}.")
        return {f"q.body.{2 * k}.weight": (width, width if k else d) for k in range(depth)}
    if kind == "ensemble_mlp":
        with torch.device("meta"):  # which takes no memory
            blank = EnsembleMLPQ(d, n_actions, **options)
        return {f"q.{name}": tuple(each.shape) for name, each in blank.named_parameters()}
    if kind in ("linear", "softmax_q"):
        check_choice("basis", options.get("basis"), BASES)
        size = BASES[options["basis"]](d)(torch.zeros(1, d, dtype=torch.float64)).shape[1]
        return {"q.weight": (n_actions * size,)} if kind == "linear" else {"q.value_weight": (size,)}
    require(kind == "doses" or set(options) <= {"clock"}, f"A {kind} Q has no such options.")
    check_type(options.get("clock", []), list[int], "clock")
    return {} if kind in ("tree", "forest") else {"q.next_state.linear": (d + 1, n_actions, d)}


def check_tensors(empty: nn.Module, tensors: dict[str, Tensor], own: tuple[str, ...]) -> None:
    """Against a policy that is built but not yet filled. Tensors whose names start with one of `own` are the user's."""
    for name, blank in empty.state_dict().items():
        if name.startswith(own) or name not in tensors:
            continue
        found = tensors[name]
        fixed = range(name.endswith(_GROWS_FROM_ONE_ROW), blank.ndim)
        fits = found.ndim == blank.ndim and all(blank.shape[k] in (0, found.shape[k]) for k in fixed)
        require(fits, f"{name} cannot have the shape {tuple(found.shape)}.")
        alike = found.dtype == blank.dtype or (found.is_floating_point() and blank.is_floating_point())
        require(alike, f"{name} cannot be of type {found.dtype}.")
        values = found.double()
        bad = values.isnan() if name.endswith(_MAY_BE_INFINITE) else ~values.isfinite()
        require(not bad.any(), f"{name} holds NaN or infinity.")


def check_values(policy: Adviser) -> None:
    """Scales and indices. A wrong index could fail, or wrap around, for only some states."""
    actor, coverage = policy.actor, policy.coverage
    d, gain = actor.q.state_dim, actor.standardise.gain
    varies = coverage.high - coverage.low > _CONSTANT * coverage.high.abs()
    require(actor.spread > 0 and (gain >= 0).all() and (gain[: len(varies)] > 0)[varies].all(), "A scale is 0 or less.")
    require((coverage.low <= coverage.high).all(), "A state's range is upside down.")
    require((policy._dose_steps >= 0).all(), "The steps between doses are impossible.")
    for name, part in actor.named_modules():
        for what, holds in _conditions(part, d + name.endswith("joint")).items():
            require(holds, f"The {what} of {name} are impossible.")


def _conditions(part: nn.Module, d: int) -> dict[str, object]:
    """`d` is the width of the points that the part is given."""
    if isinstance(part, Expansion):
        clock, stages = getattr(part, "clock", torch.zeros(0)), getattr(part, "stages", ())
        return {
            "columns": _below(part.terms, d + 1 + len(stages)) and _below(part.cells[..., 0], d) and _below(clock, d),
            "sizes": len(part) == len(part.terms) + len(part.curves) + len(part.cells),
        }
    if isinstance(part, BlendedBehaviour):
        width = part._forest_inputs(part.directions.new_zeros(1, d)).shape[1]
        of_amounts = not isinstance(part, DoseBehaviour) or _below(part.amount_forest.columns, d + 1)
        return {"columns": _below(part.forest.columns, width) and of_amounts}
    if isinstance(part, ForestQ):
        return {"columns": _below(part.forest.columns, d + part.n_actions)}
    if isinstance(part, EntmaxHead):
        return {"settings": 1 < part.alpha <= 2}
    if isinstance(part, Forest):
        nodes = len(part.columns)
        return {
            "sizes": nodes == len(part.thresholds) == len(part.branches) == len(part.shares),
            "nodes": _below(part.roots, nodes) and _below(part.branches, nodes),
            "shares": (part.shares >= 0).all(),
            "steps": 0 <= part.depth <= _DEEPEST_FOREST,
        }
    if isinstance(part, TreeQ):
        leaves = len(part.columns) + 1
        sizes = {len(part.thresholds) + 1, len(part.shown) + 1, len(part.values), len(part.scores)}
        return {"sizes": sizes == {leaves} and leaves.bit_count() == 1, "columns": _below(part.columns, d)}
    if isinstance(part, Support):
        return {"sizes": len(part.columns) == len(part.values) == len(part.absent), "columns": _below(part.columns, d)}
    if isinstance(part, StoredScale):
        terms = [(len(each.weights), len(each.ends)) for each in (part.planned, part.may_add, part.calculated)]
        return {
            "sizes": terms[0] == terms[1] == (1, 1) and terms[2][0] == terms[2][1] > 0,
            "bounds": 0 <= part.least <= 1 <= part.most and part.largest >= 0 and (part.shares == 0).sum() == 1,
        }
    if isinstance(part, Proximal):
        return {"sizes": len(part.weights) == len(part.terms.weights) == len(part.terms.ends)}
    if isinstance(part, NoDose):
        return {"sizes": len(part.columns) == len(part.floors), "columns": _below(part.columns, d)}
    if isinstance(part, DoseRange):
        return {
            "sizes": part.edges.shape[:2] == (len(part.ends), len(part.columns)) and len(part.ends) == len(part.given),
            "columns": _below(part.columns, d),
            "ranges": (part.ends.diff() >= 0).all(),
        }
    if isinstance(part, Basis):
        return {"scales": (part.span > 0).all()}
    if isinstance(part, LinearModel):
        square = part.covariance.shape in ((0, 0), 2 * part.weight.shape)
        tied = not isinstance(part, DoseQ) or _below(part.tied, torch.tensor([len(part.own), part.shapes.shape[1]]))
        return {"variances": square and (part.covariance.diagonal() >= 0).all(), "features": tied}
    return {}


def _below(indices: Tensor, count: int | Tensor) -> bool:
    return bool(((indices >= 0) & (indices < count)).all())
