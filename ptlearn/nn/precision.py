"""Modules that a cast to 16 bits would ruin."""

from collections.abc import Callable
from typing import Self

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
