"""A memory, and the columns that it adds to the state."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ptlearn.data.added import RECALLED, with_columns
from ptlearn.data.trajectories import Trajectories
from ptlearn.history.memory.parts import REWARD, Log, Response, Trace

Part = Trace | Response
_KINDS: dict[str, type[Part]] = {"trace": Trace, "response": Response}


class Memory:
    """Its length is the number of columns that it adds. A past is an array (subjects, n_slots)."""

    def __init__(self, parts: Sequence[Part] = ()) -> None:
        self.parts = list(parts)
        self.names = [name for part in parts for name in part.names]
        self.n_slots = sum(part.n_slots for part in parts)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def needs_rewards(self) -> bool:
        return any(part.column == REWARD for part in self.parts)

    def over(self, log: Log) -> tuple[np.ndarray, np.ndarray]:
        """The columns at each state and at each next state of a log."""
        nothing = log.states[:, :0]
        now, after = zip((nothing, nothing), *(part.over(log) for part in self.parts), strict=True)
        return np.hstack(now), np.hstack(after)

    def read(self, past: np.ndarray, states: np.ndarray) -> np.ndarray:
        return np.hstack([past[:, :0], *(part.read(slots, states) for part, slots in self._split(past))])

    def step(self, past: np.ndarray, states: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        """An action of -1 is a hole for every part, and a NaN for the parts that read it."""
        moved = (part.step(slots, states, actions, rewards) for part, slots in self._split(past))
        return np.hstack([past[:, :0], *moved])

    def _split(self, past: np.ndarray) -> Iterator[tuple[Part, np.ndarray]]:
        ends = np.cumsum([part.n_slots for part in self.parts], dtype=int)
        return ((part, past[:, end - part.n_slots : end]) for part, end in zip(self.parts, ends, strict=True))

    def describe(self) -> list[dict[str, Any]]:
        """As plain values, for a policy file."""
        kinds = {kind: name for name, kind in _KINDS.items()}
        return [
            {"kind": kinds[type(part)]}
            | {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in vars(part).items()}
            for part in self.parts
        ]

    @classmethod
    def from_description(cls, described: Sequence[dict[str, Any]]) -> "Memory":
        parts = []
        for each in described:
            arrays = {key: np.array(value, float) for key, value in each.items() if _is_array(key, value)}
            fields: dict[str, Any] = {key: value for key, value in each.items() if key != "kind"} | arrays
            parts.append(_KINDS[each["kind"]](**fields))
        return cls(parts)


def _is_array(key: str, value: Any) -> bool:
    return isinstance(value, list) and key != "names"


def with_memory(data: Trajectories, memory: Memory) -> Trajectories:
    """The data as the models see them. Apply it before `with_choices`."""
    return with_columns(data, *memory.over(Log.of(data)), RECALLED) if len(memory) else data
