"""Opening a policy file, which gives a working policy or a `DataError`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from ptlearn.errors import DataError
from ptlearn.files import PathLike
from ptlearn.nn.randomness import borrowed_generator
from ptlearn.nn.state import restore
from ptlearn.policy.adviser import Adviser
from ptlearn.policy.legacy.upgrade import upgraded_policy
from ptlearn.policy.stored.description import build_actor, check_own_parts
from ptlearn.policy.stored.schema import check_description, require
from ptlearn.policy.stored.soundness import check_sizes, check_tensors, check_values
from ptlearn.policy.stored.tensor_file import read_tensors

Same = TypeVar("Same", bound=Adviser)


@torch.inference_mode(False)  # or its tensors could never be differentiated
def opened(kind: type[Same], path: PathLike, own: dict[str, Any]) -> Same:
    """`own` holds the user's q, head and lambda_, or None for each that was not given."""
    tensors, stored = read_tensors(path, "policy")
    with _as_damage(path, own):
        stored, tensors = upgraded_policy(stored, tensors)
    check_own_parts(stored, own, path)
    with _as_damage(path, own):
        return _checked_policy(kind, stored, tensors, own)


@contextmanager
def _as_damage(path: PathLike, own: dict[str, Any]) -> Iterator[None]:
    try:
        with torch.device("cpu"), borrowed_generator():
            yield
    except (LookupError, TypeError, ValueError, ArithmeticError, RuntimeError) as error:
        cause = f"it lacks {error}." if isinstance(error, KeyError) else error
        unless = ", or does not fit the classes given" if any(each is not None for each in own.values()) else ""
        raise DataError(f"{path} is damaged{unless}: {cause}") from None


def _checked_policy(kind: type[Same], stored: dict[str, Any], tensors: dict[str, Tensor], own: dict[str, Any]) -> Same:
    check_description(stored)
    check_sizes(stored, tensors, own_q=own["q"] is not None)
    policy = kind(build_actor(stored, own), **stored["policy"]).eval()
    check_tensors(policy, tensors, tuple(f"actor.{name}." for name, part in own.items() if part is not None))
    restore(policy, tensors)
    check_values(policy)
    _try_out(policy)
    return policy


def _try_out(policy: Adviser) -> None:
    """On the mean state. What the checks could not foresee then fails now, and not in use."""
    state, past = policy.actor.users_columns(policy.actor.standardise.shift).numpy(), policy.first_past(1)
    chances = policy.probabilities(state, past=past)
    require(np.isclose(chances.sum(), 1, atol=1e-3), "Its probabilities do not sum to 1.")
    policy.outside(state, past=past)
    policy.remember(past, state, policy.recommend(state, past=past), [0.0])
