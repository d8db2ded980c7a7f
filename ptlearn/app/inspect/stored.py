"""A stored policy or checkpoint."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ptlearn.app.inspect.layout import aligned, paragraph
from ptlearn.app.inspect.quoting import command, for_hydra, for_shell
from ptlearn.errors import DataError

_IN_A_RUN = ["policy.safetensors", "checkpoint.safetensors"]


def stored_file(path: Path) -> Path | None:
    """The path if it is a safetensors file, which starts with a length and then JSON; or a run folder's own."""
    if path.is_dir():
        return next((path / name for name in _IN_A_RUN if (path / name).is_file()), None)
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return path if file.read(10)[4:] == b'\0\0\0\0{"' else None


def stored_lines(path: Path) -> Iterator[str]:
    from ptlearn.policy.stored.tensor_file import read_tensors  # needs torch

    try:
        kind, (_, stored) = "checkpoint", read_tensors(path, "checkpoint")
    except DataError as error:
        if "not a ptlearn checkpoint" not in str(error):
            raise
        kind, (_, stored) = "policy", read_tensors(path, "policy")
    yield paragraph(f"{path}: a ptlearn {kind}, of format version {stored['format_version']}.")
    yield ""
    yield from _policy_lines(path, stored) if kind == "policy" else _checkpoint_lines(path, stored)


def _policy_lines(path: Path, stored: dict[str, Any]) -> Iterator[str]:
    from ptlearn.policy import load

    try:
        policy = load(path)
    except DataError as error:
        if "your own" not in str(error):
            raise
        yield paragraph(str(error))
        return
    facts = {
        "states": ", ".join(policy.state_names),
        "actions": "an amount" if policy.conventions.continuous else ", ".join(map(str, policy.action_labels)),
        "Q": stored["q"],
        "lambda": stored["lambda"],
    }
    details = {key: value for key, value in policy.details.items() if isinstance(value, str | int | float)}
    yield from _fact_lines(facts | details)
    yield from (paragraph(f"Warning: {each.message}") for each in policy.warnings)
    yield "\nFor advice on a table of states, put its path in this command:\n"
    yield command("recommend", {"policy": str(path), "states": "today.csv", "output": "advice.csv"})


def _checkpoint_lines(path: Path, stored: dict[str, Any]) -> Iterator[str]:
    if not isinstance(stored.get("fit"), dict):
        raise DataError(f"{path} is damaged: its description cannot be read.")
    yield from _fact_lines({"step": stored.get("step")} | stored["fit"])
    yield "\nTo go on with the fit, repeat its command and add:\n"
    yield for_shell(f"resume={for_hydra(str(path))}")


def _fact_lines(facts: dict[str, Any]) -> Iterator[str]:
    return aligned([key, _as_text(value)] for key, value in facts.items())


def _as_text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else value if isinstance(value, str) else json.dumps(value)
