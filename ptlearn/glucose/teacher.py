"""A `DoseRule` in the place of the behaviour policy, so that the guards keep a policy to the doses next to its own."""

import numpy as np

from ptlearn.glucose.calculator import DoseRule
from ptlearn.nuisance.behaviour import LogisticBehaviour
from ptlearn.regression.scaling import Standardiser

_NEAR_TIE = 0.15  # of the gap between two levels: this close to its middle, Q chooses between them
_NEVER = -1e9  # as a log-probability


def as_behaviour(rule: DoseRule, n_actions: int, scale: Standardiser) -> LogisticBehaviour:
    """The rule is written in exactly, as no fit would copy its taper.

    The rule wants u = min(sum, taper) = (sum + taper) / 2 - |sum - taper| / 2, which two of the model's directions
    span. The log-odds of each level against the one below rise with u, and pass 0 midway between their doses.
    """
    model, like = LogisticBehaviour(len(scale.shift), n_actions).to(scale.shift.device), scale.shift
    total, taper = (_on_scaled_states(weights, scale) for weights in (rule.weights, rule.taper))
    model.directions = like.new_tensor(np.column_stack([total + taper, total - taper]) / 2)

    steepness = 1 / (_NEAR_TIE * np.diff(rule.amounts))
    slopes = np.append(0, steepness.cumsum())
    weight = np.zeros((5, n_actions))  # on the two directions, their sizes and a constant
    weight[4] = _NEVER
    weight[0, rule.levels] = slopes
    weight[3, rule.levels] = -slopes
    weight[4, rule.levels] = -np.append(0, (steepness * rule.borders).cumsum())
    model.weight = like.new_tensor(weight)
    return model


def _on_scaled_states(weights: np.ndarray, scale: Standardiser) -> np.ndarray:
    """From weights on the states and a constant, to weights on the scaled states, their sizes and a constant."""
    shift, gain = scale.shift.cpu().numpy(), scale.gain.cpu().numpy()
    slopes = np.divide(weights[:-1], gain, out=np.zeros_like(gain), where=gain > 0)
    return np.concatenate([slopes, 0 * slopes, [weights[-1] + weights[:-1] @ shift]])
