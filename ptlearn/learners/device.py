"""Where a fit runs, and its own randomness there."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch

from ptlearn.errors import DataError
from ptlearn.nn.randomness import borrowed_generator

_FEWEST_GPU_ROWS = 100_000


def resolve_device(name: str | torch.device) -> torch.device:
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    kind, _, index = str(name).partition(":")
    if kind not in ("cpu", "cuda", "mps") or not (index or "0").isdigit():
        raise DataError(f"device must be auto, cpu, cuda, cuda:N or mps, not {name!r}.")
    if kind == "cuda" and int(index or 0) >= torch.cuda.device_count():
        raise DataError(f"device={name}, but PyTorch finds no such CUDA GPU. Use device=cpu or device=auto.")
    if kind == "mps" and not torch.backends.mps.is_available():
        raise DataError("device=mps, but PyTorch finds no Apple GPU. Use device=cpu or device=auto.")
    return torch.device(name)


def device_for_fit(name: str | torch.device, rows: int, takes_minibatches: Callable[[], bool]) -> torch.device:
    """A small fit without minibatches is thousands of small float64 operations, and would keep waiting for a GPU.

    This is where the float64 parts of a fit go. Apple's GPUs have no float64, so they get only a network's updates.
    """
    device = resolve_device(name)
    if device.type == "mps":
        return torch.device("cpu")
    if name == "auto" and device.type == "cuda" and rows < _FEWEST_GPU_ROWS and not takes_minibatches():
        return torch.device("cpu")
    return device


def device_for_updates(name: str | torch.device, of_the_fit: torch.device) -> torch.device:
    device = resolve_device(name)
    return device if device.type == "mps" else of_the_fit


@contextmanager
def private_randomness(seed: int, step: int, device: torch.device) -> Iterator[np.random.Generator]:
    """Layers draw from torch's global generator, so borrow it and hand it back as it was."""
    rng = np.random.default_rng([seed, step])
    torch_seed = int(rng.integers(2**62))
    with borrowed_generator(device):
        torch.default_generator.manual_seed(torch_seed)
        if device.type == "mps":
            torch.mps.manual_seed(torch_seed)
        if device.type == "cuda":
            with torch.cuda.device(device):
                torch.cuda.manual_seed(torch_seed)
        yield rng
