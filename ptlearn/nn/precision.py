"""Modules that a cast to 16 bits would ruin."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Self

import torch
from torch import Tensor, nn


class KeepsPrecision(nn.Module):
    """`half()` and `bfloat16()`, on it or on a model around it, leave its numbers as they are. It still changes device.

    Action values are large beside their differences, so rounding them to 16 bits changes the advice.
    """

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        def convert(tensor: Tensor) -> Tensor:
            converted = fn(tensor)
            is_narrowed = converted.dtype != tensor.dtype and converted.itemsize < 4
            return tensor.to(converted.device) if is_narrowed else converted

        return super()._apply(convert, recurse)


@contextmanager
def without_autocast() -> Iterator[None]:
    """For the same reason, a fit and its advice keep their precision under `torch.autocast`."""
    with ExitStack() as stack:
        for device in ("cpu", "cuda", "mps"):
            if torch.is_autocast_enabled(device):
                stack.enter_context(torch.autocast(device, enabled=False))
        yield
