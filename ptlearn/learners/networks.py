"""The built-in Qs by name, and building one or a user's own."""

from collections.abc import Callable
from functools import partial
from typing import Any

from torch import nn

from ptlearn.errors import DataError, check_choice
from ptlearn.linear.blocks import BlockQ
from ptlearn.nn.bases import BASES
from ptlearn.nn.ensemble import EnsembleMLPQ
from ptlearn.nn.linear import LinearQ
from ptlearn.nn.q import MLPQ, QNetwork

Q_NETWORKS: dict[str, Callable[..., QNetwork]] = {
    "blocks": BlockQ,
    "mlp": EnsembleMLPQ,
    "plain_mlp": MLPQ,
    **{name: partial(LinearQ, basis=name) for name in BASES},
}


def check_part(name: str, part: Any, built_in: dict[str, Any]) -> None:
    """A part is a built-in's name or a class."""
    if isinstance(part, nn.Module):
        raise DataError(f"Pass the class, {name}={type(part).__name__}, so that each fit builds its own.")
    if not callable(part):
        check_choice(name, part, built_in)


def build_q(kind: str | Callable[..., QNetwork], state_dim: int, n_actions: int) -> QNetwork:
    q = (Q_NETWORKS[kind] if isinstance(kind, str) else kind)(state_dim, n_actions)
    if not isinstance(q, QNetwork):
        raise DataError(f"q must be a subclass of ptlearn.nn.QNetwork, and {type(q).__name__} is not.")
    if (q.state_dim, q.n_actions) != (state_dim, n_actions):
        raise DataError(f"{type(q).__name__} must pass state_dim and n_actions on to QNetwork unchanged.")
    if not any(each.requires_grad for each in q.parameters()):
        raise DataError(f"{type(q).__name__} has no parameter to train.")
    return q
