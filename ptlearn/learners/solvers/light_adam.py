"""PyTorch's Adam step without its `Optimizer`, which takes two seconds to import its compiler."""

from collections import defaultdict
from typing import Any

import torch
from torch import Tensor
from torch.optim.adam import adam

_STATE = "exp_avg", "exp_avg_sq", "step"


class LightAdam:
    """As much of `torch.optim.Adam` as a run uses, with the same state."""

    def __init__(self, parameters: list[Tensor], rate: float, betas: tuple[float, float]) -> None:
        self.parameters, self.betas = parameters, betas
        self.param_groups = [{"lr": rate}]
        self.state: dict[Tensor, dict[str, Tensor]] = defaultdict(dict)

    def zero_grad(self) -> None:
        for parameter in self.parameters:
            parameter.grad = None

    @torch.no_grad()
    def step(self) -> None:
        moved = [each for each in self.parameters if each.grad is not None]
        if not moved:
            return
        fused = not moved[0].is_meta
        for each in (each for each in moved if not self.state[each]):
            count = torch.zeros((), dtype=torch.float32, device=each.device if fused else "cpu")
            self.state[each] = dict(zip(_STATE, (torch.zeros_like(each), torch.zeros_like(each), count), strict=True))
        means, squares, counts = ([self.state[each][name] for each in moved] for name in _STATE)
        gradients = [each.grad for each in moved if each.grad is not None]
        rate, (first, second) = self.param_groups[0]["lr"], self.betas
        settings: dict[str, Any] = {"lr": rate, "beta1": first, "beta2": second, "eps": 1e-8, "weight_decay": 0.0}
        adam(moved, gradients, means, squares, [], counts, fused=fused, amsgrad=False, maximize=False, **settings)

    def state_dict(self) -> dict[str, Any]:
        return {"state": {k: self.state[each] for k, each in enumerate(self.parameters)}}

    def load_state_dict(self, stored: dict[str, Any]) -> None:
        for k, state in stored["state"].items():
            parameter = self.parameters[k]
            self.state[parameter] = {
                name: each.to(parameter.device, torch.float32 if name == "step" else parameter.dtype)
                for name, each in state.items()
            }
