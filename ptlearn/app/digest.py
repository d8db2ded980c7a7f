"""Fingerprints of what a run read."""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from ptlearn.data.trajectories import Trajectories


def digest_of(data: Trajectories) -> str:
    """SHA-256 of every field but the two that only tell how the rest was read."""
    fields = {name: value for name, value in _plain(data).items() if name not in ("account", "treatment")}
    return hashlib.sha256(json.dumps(fields, default=_plain).encode()).hexdigest()


def digest_of_transitions(data: Trajectories) -> str:
    """All that the earliest checkpoints know of their data."""
    digest = hashlib.sha256()
    for array in (data.states, data.actions, data.rewards, data.next_states, data.terminals, data.subjects):
        digest.update(np.ascontiguousarray(array, dtype="<f8").tobytes())
    for mask in (data.available, data.next_available):
        digest.update(b"" if mask is None else np.ascontiguousarray(mask).tobytes())
    return digest.hexdigest()


def digest_of_file(path: str) -> str:
    return hashlib.sha256(Path(path).expanduser().read_bytes()).hexdigest()


def _plain(value: Any) -> Any:
    """Empty fields are left out, so that one which a later version adds changes no digest."""
    if isinstance(value, np.ndarray):
        return [value.shape, hashlib.sha256(np.ascontiguousarray(value, dtype="<f8").tobytes()).hexdigest()]
    if dataclasses.is_dataclass(value):
        fields = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
        return {name: each for name, each in sorted(fields.items()) if isinstance(each, np.ndarray) or each}
    return value.item() if isinstance(value, np.generic) else str(value)
