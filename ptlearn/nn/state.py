"""What a module keeps: its settings among its tensors, and tensors whose shapes the data decide."""

import torch
from torch import Tensor, nn

from ptlearn.errors import DataError


def store(module: nn.Module, **settings: float) -> None:
    """They are saved with a policy, so a later change to their defaults leaves its advice as it was."""
    for name, value in settings.items():
        module.register_buffer(name, torch.tensor(value, dtype=torch.float64, device="cpu"))


def restore(module: nn.Module, tensors: dict[str, Tensor]) -> None:
    """`load_state_dict` for modules whose shapes were decided by the data."""
    for name, current in module.state_dict(keep_vars=True).items():
        if name in tensors and current.shape != tensors[name].shape:
            owner, _, attribute = name.rpartition(".")
            resized = current.new_empty(tensors[name].shape)
            if isinstance(current, nn.Parameter):
                resized = nn.Parameter(resized, current.requires_grad)
            setattr(module.get_submodule(owner), attribute, resized)
    try:
        module.load_state_dict(tensors)
    except RuntimeError as error:
        raise DataError(f"The stored tensors are not those of this model. {' '.join(str(error).split())}") from None
