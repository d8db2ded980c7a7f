"""The stored form of policies and checkpoints: tensors and JSON in one safetensors file."""

import hashlib
import json
from pathlib import Path
from typing import Any, TypedDict

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from ptlearn.errors import DataError, check_count
from ptlearn.files import PathLike, write_atomically
from ptlearn.policy.json_types import check_type
from ptlearn.policy.legacy.version_1 import check_version_1

FORMAT_VERSION = 4


class _Checkpoint(TypedDict):
    step: int
    fit: dict[str, Any]
    history: list[dict[str, float]]


def write_tensors(path: PathLike, kind: str, tensors: dict[str, Tensor], description: dict[str, Any]) -> None:
    metadata = {
        "format": f"ptlearn {kind}",
        "format_version": str(FORMAT_VERSION),
        "description": json.dumps(description),
    }
    copies = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}
    write_atomically(path, safetensors.torch.save(copies, metadata | {"digest": digest_of(copies, metadata)}))


def digest_of(tensors: dict[str, Tensor], metadata: dict[str, str]) -> str:
    """SHA-256 of all that a file says. It shows damage, and not who made the file."""
    names = sorted(tensors)
    layout = [[name, str(tensors[name].dtype), list(tensors[name].shape)] for name in names]
    said = [metadata[key] for key in ("format", "format_version", "description")]
    digest = hashlib.sha256(json.dumps([said, layout]).encode())
    for name in names:
        if tensors[name].numel():
            digest.update(tensors[name].reshape(-1).view(torch.uint8).numpy().data)
    return digest.hexdigest()


def read_tensors(path: PathLike, kind: str) -> tuple[dict[str, Tensor], dict[str, Any]]:
    file = Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"There is no {kind} file at {file}.")
    try:
        with safetensors.safe_open(file, "pt", device="cpu") as opened:
            metadata = opened.metadata() or {}
            tensors = {name: opened.get_tensor(name).clone() for name in opened.keys()}  # noqa: SIM118
    except (safetensors.SafetensorError, OSError, RuntimeError) as error:
        raise DataError(f"{file} is cut short, damaged or not a safetensors file ({error}).") from None
    if metadata.get("format") != f"ptlearn {kind}":
        raise DataError(f"{file} is a safetensors file, but not a ptlearn {kind}.")
    try:
        version, description = int(metadata["format_version"]), json.loads(metadata["description"])
    except (KeyError, ValueError, RecursionError):
        raise DataError(f"{file} is damaged: its description cannot be read.") from None
    if version > FORMAT_VERSION:
        raise DataError(
            f"{file} has the newer format version {version}; this ptlearn reads up to {FORMAT_VERSION}. "
            "Upgrade ptlearn."
        )
    try:
        check_count("format_version", version)
        check_type(description, _Checkpoint if kind == "checkpoint" else dict[str, Any], "description")
        if kind == "checkpoint":
            check_count("description.step", description["step"], 0)
        if version == 1:
            check_version_1(tensors, metadata, description)
        elif "digest" not in metadata:
            raise DataError("it has lost its digest.")
        elif metadata["digest"] != digest_of(tensors, metadata):
            raise DataError("its content has changed since it was saved.")
    except DataError as error:
        raise DataError(f"{file} is damaged: {error}") from None
    return tensors, description | {"format_version": version}
