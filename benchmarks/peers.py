"""d3rlpy's learners, with one setting for all problems. They need the environment of `make bench`."""

import contextlib
import io
import time
from typing import Any

import numpy as np

from ptlearn import Trajectories
from ptlearn.data.actions import TargetPolicy

_UPDATES = 3000
_UPDATES_FOR_LONG_HORIZONS = 10_000  # a hundred backups, at one for every hundred updates


def d3rlpy_fit(name: str, data: Trajectories, gamma: float, seed: int, **settings: Any) -> tuple[TargetPolicy, float]:
    """The greedy policy of d3rlpy's algorithm of this name, and the seconds that its fit took."""
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        import d3rlpy

        d3rlpy.seed(seed)
        shared = {"batch_size": 128, "learning_rate": 1e-3}
        if name != "DiscreteBC":
            shared |= {"gamma": gamma, "target_update_interval": 100}
        scaler = d3rlpy.preprocessing.StandardObservationScaler()
        learner = getattr(d3rlpy.algos, f"{name}Config")(**shared | settings, observation_scaler=scaler).create()
        dataset = d3rlpy.dataset.MDPDataset(*_flat(data), action_size=len(data.action_labels))
        updates = _UPDATES if gamma <= 0.9 else _UPDATES_FOR_LONG_HORIZONS
        started = time.perf_counter()
        learner.fit(dataset, updates, updates, show_progress=False, logger_adapter=d3rlpy.logging.NoopAdapterFactory())
        seconds = time.perf_counter() - started
    return lambda states: np.eye(len(data.action_labels))[learner.predict(states.astype(np.float32))], seconds


def _flat(data: Trajectories) -> tuple[np.ndarray, ...]:
    """d3rlpy takes the last state of an episode that goes on as a row of its own."""
    cut_short = np.flatnonzero(np.append(~data.follows[1:], True) & ~data.terminals)

    def with_rows(column: np.ndarray, added: Any) -> np.ndarray:
        return np.insert(column, cut_short + 1, added, axis=0)

    states = with_rows(data.states, data.next_states[cut_short]).astype(np.float32)
    timeouts = with_rows(np.zeros(len(data)), 1)
    return states, with_rows(data.actions, 0), with_rows(data.rewards, 0), with_rows(1.0 * data.terminals, 0), timeouts
