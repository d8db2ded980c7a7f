"""An actor as plain values for a policy file, and an empty actor built from them."""

from typing import Any

from torch import nn

from ptlearn.data.dose_grid import DoseGrid
from ptlearn.errors import DataError
from ptlearn.files import PathLike
from ptlearn.linear.blocks import BlockQ
from ptlearn.linear.doses import DoseQ
from ptlearn.linear.softmax_q import SoftmaxQ
from ptlearn.nn.ensemble import EnsembleMLPQ
from ptlearn.nn.head import EntmaxHead, GreedyHead, LogitHead, SoftmaxHead, SparsemaxHead
from ptlearn.nn.linear import LinearQ
from ptlearn.nn.q import MLPQ
from ptlearn.nuisance.behaviour import BehaviourModel, LogisticBehaviour
from ptlearn.nuisance.blended import BlendedBehaviour
from ptlearn.nuisance.dose_behaviour import DoseBehaviour
from ptlearn.policy.actor import Actor
from ptlearn.policy.forest_q import ForestQ
from ptlearn.policy.guards.adjustment import Adjustment, Proximal
from ptlearn.policy.guards.base import Guard
from ptlearn.policy.guards.limits import LIMITS
from ptlearn.policy.guards.overlap import Handful, Novelty, Rarity, ThinDose, Unlogged
from ptlearn.policy.guards.penalties import Anchor, BehaviourPrior, Ceiling, Cloning, Pessimism, Threshold
from ptlearn.policy.guards.support import Support
from ptlearn.policy.legacy.guards import Lean, Scarcity
from ptlearn.policy.rules.tree_q import TreeQ

# A file holds keys of these tables, never anything to import.
_BUILT_IN: dict[str, dict[str, type[nn.Module]]] = {
    "q": {
        "blocks": BlockQ,
        "doses": DoseQ,
        "linear": LinearQ,
        "mlp": MLPQ,
        "ensemble_mlp": EnsembleMLPQ,
        "softmax_q": SoftmaxQ,
        "tree": TreeQ,
        "forest": ForestQ,
    },
    "head": {
        "sparsemax": SparsemaxHead,
        "softmax": LogitHead,
        "greedy": GreedyHead,
        "soft": SoftmaxHead,
        "entmax": EntmaxHead,
    },
    "lambda_": {},
}
BEHAVIOURS: dict[str, type[BehaviourModel]] = {
    "logistic": LogisticBehaviour,
    "blended": BlendedBehaviour,
    "dose": DoseBehaviour,
}
NEED_BEHAVIOUR: tuple[type[Guard], ...] = (
    Anchor,
    BehaviourPrior,
    Cloning,
    Handful,
    Lean,
    Rarity,
    Scarcity,
    ThinDose,
    Threshold,
)
_STAND_ALONE: tuple[type[Guard], ...] = (Pessimism, Support, Unlogged, Ceiling, Novelty, Adjustment, Proximal, *LIMITS)
GUARDS = {each.kind: each for each in _STAND_ALONE + NEED_BEHAVIOUR}


def describe(actor: Actor) -> dict[str, Any]:
    behaviours = {kind: name for name, kind in BEHAVIOURS.items()}
    return {
        "state_dim": actor.q.state_dim,
        "q": _kind(actor.q),
        "q_options": actor.q.options(),
        "behaviour": None if actor.behaviour is None else behaviours[type(actor.behaviour)],
        "guards": list(actor.guards),
        "distilled": actor.is_distilled,
        "head": _kind(actor.head),
        "lambda": _kind(actor.lambda_) if isinstance(actor.lambda_, nn.Module) else actor.lambda_,
    }


def check_own_parts(stored: dict[str, Any], own: dict[str, Any], path: PathLike) -> None:
    """A file names no code, so the user must give again each part that is not built in."""
    for name, kinds in _BUILT_IN.items():
        kind = stored.get(name.rstrip("_"))
        if own[name] is None and isinstance(kind, str) and kind not in kinds:
            if not kind.startswith("class "):
                raise DataError(f"{path} is damaged: {name.rstrip('_')} cannot be {kind[:60]!r}.")
            raise DataError(f"{path} was fitted with your own {kind}; pass it as {name}=... to load it.")


def build_actor(stored: dict[str, Any], own: dict[str, Any]) -> Actor:
    def part(name: str) -> Any:
        return _BUILT_IN[name][stored[name]] if own[name] is None else own[name]

    n_actions = len(stored["policy"]["action_labels"])
    q = part("q")(stored["state_dim"], n_actions, **stored["q_options"])
    head = part("head")()
    lambda_ = own["lambda_"] if isinstance(stored["lambda"], str) else stored["lambda"]
    actor = Actor(q, head, lambda_)
    actor.is_distilled = stored["distilled"]
    actor.guards.update({kind: GUARDS[kind](q.state_dim, n_actions) for kind in stored["guards"]})
    if stored["behaviour"] == "dose":
        grid = DoseGrid.of(stored["policy"]["action_amounts"], stored["policy"]["dose_cuts"])
        actor.behaviour = DoseBehaviour(q.state_dim, grid)
    elif stored["behaviour"]:
        actor.behaviour = BEHAVIOURS[stored["behaviour"]](q.state_dim, n_actions)
    return actor


def _kind(module: nn.Module) -> str:
    own_basis = type(module) is LinearQ and not module.options()
    names = (
        name for kinds in _BUILT_IN.values() for name, kind in kinds.items() if type(module) is kind and not own_basis
    )
    return next(names, f"class {type(module).__name__}")
