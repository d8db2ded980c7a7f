"""Borrowing torch's global generator, which all threads share."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import torch

_TURN = threading.RLock()


@contextmanager
def borrowed_generator(device: torch.device | None = None) -> Iterator[None]:
    """The CPU's, and this device's, are handed back as they were. Threads take turns."""
    gpus = [device] if device is not None and device.type in ("cuda", "mps") else []
    with _TURN, torch.random.fork_rng(devices=gpus, device_type=gpus[0].type if gpus else "cuda"):
        yield
