"""Saving a fit in progress, and picking it up again."""

import json
import math
import time
from pathlib import Path
from typing import Any

from torch import Tensor

from ptlearn.app.digest import digest_of, digest_of_transitions
from ptlearn.app.folder import CHECKPOINT
from ptlearn.app.settings import Settings
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError
from ptlearn.learners.run import Progress, Snapshot
from ptlearn.policy.stored.tensor_file import read_tensors, write_tensors

_SECONDS_BETWEEN = 1.0
_FIT_KEYS = "gamma seed memory lambda cv fallback q q_options psi psi_options learner solver".split()  # noqa: SIM905
_ALL_DATA = "data_digest"
_PARTS: dict[str, Any] = {
    "head": "sparsemax",
    "head_options": {},
    "kernel": None,
    "kernel_options": {},
    "loss": None,
    "loss_options": {},
}
_BEFORE_IT_WAS_STORED = {"memory": False} | _PARTS
_SGD_OF_VERSION_1 = {"whiten": None, "pooling": 0.0, "average": 0.0}
_ADAM_OF_VERSION_2 = {
    "learning_rate": 0.01,
    "batch_size": 1024,
    "updates": 50,
    "max_steps": 50,
    "patience": 5,
    "held_out": 0.15,
    "kernel": "low_rank",
    "prior": 1.0,
    "schedule": "constant",
    "weight_decay": 0.0,
    "target_gradient": True,
    "minibatch": "rows",
    "conservatism": 0.0,
}


class Checkpoints:
    """A callback. Stored settings never name anything to import or run."""

    def __init__(self, folder: Path, settings: Settings, data: Trajectories) -> None:
        self.path, self.written = folder / CHECKPOINT, -math.inf
        self.history: list[dict[str, float]] = []
        digests = {"data": digest_of_transitions(data), _ALL_DATA: digest_of(data)}
        self.identity = json.loads(json.dumps({key: settings[key] for key in [*_FIT_KEYS, *_PARTS]} | digests))

    def __call__(self, progress: Progress) -> None:
        if time.monotonic() - self.written >= _SECONDS_BETWEEN:
            step, tensors = progress.snapshot()
            write_tensors(
                self.path, "checkpoint", tensors, {"step": step, "fit": self.identity, "history": self.history}
            )
            self.written = time.monotonic()

    def resume(self, source: object) -> Snapshot | None:
        """`source` is an earlier run's folder or checkpoint, or True for this folder's checkpoint if it has one."""
        path = _find(source, self.path.parent)
        if path is None:
            return None
        tensors, stored = _read(path)
        changed = dict.fromkeys(
            "data" if key == _ALL_DATA else key
            for key, value in (_BEFORE_IT_WAS_STORED | stored["fit"]).items()
            if not _agrees(self.identity.get(key), _as_named_now(key, value, stored), key)
        )
        if changed:
            raise DataError(
                f"Cannot resume {path}: it had other {', '.join(changed)}. Repeat its command, with resume=."
            )
        self.history += stored["history"]
        print(f"Resuming after step {stored['step']}", flush=True)
        return Snapshot(stored["step"], tensors)


def as_it_began(settings: Settings, folder: Path, overrides: list[str]) -> Settings:
    """A checkpoint goes on with the network and the solver's defaults of the release that wrote it."""
    path = _find(settings["resume"], folder)
    solver = settings["solver"]
    if path is None or not isinstance(solver, dict):
        return settings
    tensors, stored = _read(path)
    former, version = stored["fit"]["solver"], stored["format_version"]
    if not isinstance(former, dict) or former.get("name") != solver.get("name"):
        return settings
    if version == 1 and former["name"] == "sgd":
        defaults: dict[str, Any] = _SGD_OF_VERSION_1
    elif version <= 2 and "checks" in tensors:
        defaults = _ADAM_OF_VERSION_2 | ({"prior": 0.0} if version == 1 else {})
    else:
        return settings | {"q": _as_named_now("q", settings["q"], stored)}
    given = {each.lstrip("+").partition("=")[0] for each in overrides}
    kept = {key: value for key, value in (defaults | former).items() if f"solver.{key}" not in given}
    return settings | {"solver": solver | kept, "q": _as_named_now("q", settings["q"], stored)}


def _as_named_now(key: str, value: Any, stored: dict[str, Any]) -> Any:
    return "plain_mlp" if (key, value) == ("q", "mlp") and stored["format_version"] <= 2 else value


def _read(path: Path) -> tuple[dict[str, Tensor], dict[str, Any]]:
    tensors, stored = read_tensors(path, "checkpoint")
    lacking = [key for key in [*_FIT_KEYS, "data"] if key not in _BEFORE_IT_WAS_STORED | stored["fit"]]
    if not all(0 <= row.get("step", -1) <= stored["step"] for row in stored["history"]):
        lacking.append("the steps of its history")
    if lacking:
        raise DataError(f"{path} is damaged: it lacks {', '.join(lacking)}. Run again without resume=.")
    return tensors, stored


def _find(source: object, own_folder: Path) -> Path | None:
    if not source or (source is True and not (own_folder / CHECKPOINT).exists()):
        return None
    path = own_folder if source is True else Path(str(source)).expanduser()
    return path / CHECKPOINT if path.is_dir() else path


def _agrees(now: Any, stored: Any, key: str) -> bool:
    """A solver may have gained keys since the checkpoint was written."""
    if key == "solver" and isinstance(now, dict) and isinstance(stored, dict):
        return stored.items() <= now.items()
    return now == stored
