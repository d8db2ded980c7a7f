"""Tracing a policy, checking the result against it, and writing the file."""

import io
import json
import logging
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from copy import deepcopy
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ptlearn.errors import DataError, check_flag
from ptlearn.files import PathLike, write_atomically
from ptlearn.nn.randomness import borrowed_generator
from ptlearn.policy.adviser import Adviser
from ptlearn.policy.export.formats import FORMATS
from ptlearn.policy.export.graph import Graph

_TRACED_ROWS = 2  # torch takes a size of 1 for a constant
_CHECKED_ROWS = 256
_TOLERANCE = 1e-2  # of a probability: a float32 network's rounding, over a small lambda, must pass


def export(policy: Adviser, path: PathLike, with_mask: bool, with_amounts: bool) -> None:
    _check_request(policy, path, with_mask, with_amounts)
    form = FORMATS[Path(path).suffix.lower()]()
    metadata = {name: json.dumps(getattr(policy, name)) for name in ("state_names", "action_labels")}
    try:
        with _isolated():
            graph, inputs = Graph(policy, with_amounts), _made_up_inputs(policy, with_mask)
            expected = deepcopy(policy).cpu().eval().probabilities(*inputs)
            content = form.encode(_traced(graph, inputs), metadata)
            given = form.run(content, inputs)
    except Exception as error:  # the exporters share no class of error, and a user's module may raise any
        raise DataError(f"Cannot export this policy to {path}: {_cause(error)}") from error
    if given is not None and not torch.allclose(given, expected, rtol=0, atol=_TOLERANCE, equal_nan=True):
        raise DataError(
            f"Cannot export this policy to {path}: the file would give other probabilities than the policy does. "
            "A module that draws random numbers, or keeps a state between calls, has this effect."
        )
    write_atomically(path, content)


def _check_request(policy: Adviser, path: PathLike, with_mask: bool, with_amounts: bool) -> None:
    check_flag("available", with_mask)
    check_flag("amounts", with_amounts)
    if Path(path).suffix.lower() not in FORMATS:
        raise DataError(f"Cannot export to {path}: the name must end in {' or '.join(FORMATS)}.")
    if len(policy.memory):
        raise DataError(
            f"A policy with memory cannot be exported, since it also reads each subject's past "
            f"({', '.join(policy.memory.names)}). Fit it with memory=False, or move it with policy.save."
        )
    if with_amounts and policy.action_amounts is None:
        raise DataError(f"amounts=True needs actions that are doses, and these are {policy.action_labels}.")


@contextmanager
def _isolated() -> Iterator[None]:
    """From the caller's terminal, random numbers and torch modes. The exporters log, warn and print as they go."""
    disabled, unread = logging.root.manager.disable, io.StringIO()
    logging.disable()
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            redirect_stdout(unread),
            redirect_stderr(unread),
            borrowed_generator(),
            torch.inference_mode(False),
            torch.no_grad(),
            torch.autocast("cpu", enabled=False),
        ):
            yield
    finally:
        logging.disable(disabled)


def _made_up_inputs(policy: Adviser, with_mask: bool) -> tuple[Tensor, ...]:
    """Across the logged range of each column. A .pt2 file keeps its example, so they must be nobody's data."""
    rng = np.random.default_rng(0)
    low, high = (each.cpu().numpy() for each in (policy.coverage.low, policy.coverage.high))
    states = torch.from_numpy(rng.uniform(low, high, (_CHECKED_ROWS, len(low)))).float()
    available = torch.from_numpy(rng.random((_CHECKED_ROWS, len(policy.action_labels))) < 0.8)
    available[:, 0] |= ~available.any(1)
    return (states, available) if with_mask else (states,)


def _traced(graph: Graph, inputs: tuple[Tensor, ...]) -> "torch.export.ExportedProgram":
    example = tuple(each[:_TRACED_ROWS].clone() for each in inputs)
    batch = torch.export.Dim("batch")
    program = torch.export.export(graph, example, dynamic_shapes=[{0: batch} for _ in example], strict=False)
    for node in program.graph.nodes:
        node.meta.pop("stack_trace", None)  # it names this machine's folders
    return program


def _cause(error: BaseException) -> str:
    """The exporters wrap the first error in pages of advice to their own developers."""
    while error.__cause__ is not None:
        error = error.__cause__
    said = str(error).strip().partition("\n")[0] or type(error).__name__
    if type(error).__name__ == "GuardOnDataDependentSymNode":
        frames = [each for each in traceback.extract_tb(error.__traceback__) if each.name == "forward"]
        ours = str(Path(torch.__file__).parent)
        lines = [f" (`{each.line}`)" for each in frames if each.line and not each.filename.startswith(ours)]
        return f"a module's control flow depends on the data{''.join(lines[-1:])}. Use torch.where in place of `if`."
    if "Constraints violated" in said:
        return "a module's control flow depends on the batch size."
    return said
