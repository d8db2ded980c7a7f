"""How often a rule would meet each logged state, judged by what followed its actions in similar ones."""

import numpy as np
import torch

_NEIGHBOURS = 4
_DISCOUNT = 0.9  # a longer walk through neighbours drifts, whatever the policy's own horizon
_STEPS = 30


class Neighbours:
    """The places are the N next states, then the states that start a run of rows. All are scaled."""

    def __init__(self, states: np.ndarray, actions: np.ndarray, terminals: np.ndarray, places: np.ndarray) -> None:
        self.terminals = terminals
        self.rows = np.zeros((len(places), int(actions.max()) + 1, _NEIGHBOURS), dtype=int)
        asked, logged = (torch.tensor(each, dtype=torch.float32, device="cpu") for each in (places, states))
        self.was_logged = np.bincount(actions) > 0
        for action in np.flatnonzero(self.was_logged):
            own = np.flatnonzero(actions == action)
            nearest = torch.cdist(asked, logged[own.tolist()]).topk(min(_NEIGHBOURS, len(own)), largest=False).indices
            self.rows[:, action] = own[nearest.numpy()][:, np.arange(_NEIGHBOURS) % len(own)]

    def occupancy(self, actions: np.ndarray) -> np.ndarray:
        """The share of discounted time at each place, when these actions are taken there."""
        known = (actions < len(self.was_logged)) & self.was_logged[actions.clip(max=len(self.was_logged) - 1)]
        reached = self.rows[np.arange(len(actions)), np.where(known, actions, 0)]
        goes_on = known[:, None] & ~self.terminals[reached]
        here = 1.0 * (np.arange(len(actions)) >= len(self.terminals))
        total = np.zeros(len(actions))
        for _ in range(_STEPS):
            total += here
            here = _DISCOUNT * np.bincount(reached.ravel(), (here[:, None] * goes_on).ravel(), len(here)) / _NEIGHBOURS
        return total / total.sum()
