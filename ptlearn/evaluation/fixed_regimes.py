"""Treatments that ignore the patient: one action for everyone or, in a trial of stages, one for each stage."""

from collections.abc import Sequence
from itertools import islice, product

import numpy as np

from ptlearn.data.actions import TargetPolicy
from ptlearn.data.endings import with_endings_paid
from ptlearn.data.horizon import Gamma, horizon_of
from ptlearn.data.logged import effect_model
from ptlearn.data.trajectories import Trajectories
from ptlearn.ope.chain import Chain, Plan
from ptlearn.ope.sequential import SimpleQ
from ptlearn.policy.target import answers

_FEWEST_TRIES = 5
_MOST_SCREENED = 64
_JUDGED = 3


def fixed_regimes(data: Trajectories, gamma: Gamma) -> dict[str, TargetPolicy]:
    """By name, the few that a simple model values most. A dose that must at times be withheld has none."""
    if data.treatment.withheld or effect_model(data):
        return {}
    stages = _stages(data, data.states)
    has_choice = np.ones(len(data), dtype=bool) if data.available is None else data.available.sum(1) > 1
    options = [_tried(data.actions[(stages == stage) & has_choice]) or [0] for stage in range(stages.max() + 1)]
    regimes = {_name(data, each): _follow(data, each) for each in islice(product(*options), _MOST_SCREENED)}
    if len(regimes) <= _JUDGED:
        return regimes if len(regimes) > 1 else {}
    q = SimpleQ(Chain.of(with_endings_paid(data, horizon_of(gamma).discount), gamma))

    def rough_value(name: str) -> float:
        return float(q.chain.first_states @ q.solve(Plan.of(data, *answers(regimes[name], data)[:2]).shares)[0])

    return {name: regimes[name] for name in sorted(regimes, key=rough_value, reverse=True)[:_JUDGED]}


def _tried(actions: np.ndarray) -> list[int]:
    """The commonest first."""
    counts = np.bincount(actions)
    return [int(each) for each in np.argsort(-counts, kind="stable") if counts[each] >= _FEWEST_TRIES]


def _stages(data: Trajectories, states: np.ndarray) -> np.ndarray:
    if data.conventions.stage not in data.state_names:
        return np.zeros(len(states), dtype=int)
    return states[:, data.state_names.index(data.conventions.stage)].astype(int) - 1


def _follow(data: Trajectories, actions: Sequence[int]) -> TargetPolicy:
    by_stage = np.eye(len(data.action_labels))[list(actions)]
    return lambda states: by_stage[_stages(data, states).clip(0, len(actions) - 1)]


def _name(data: Trajectories, actions: Sequence[int]) -> str:
    amounts = data.action_amounts if data.dose_cuts is not None else None
    names = [f"{amounts[each]:.3g}" if amounts else str(data.action_labels[each]) for each in actions]
    return f"always {names[0]}" if len(set(actions)) == 1 else ", then ".join(names)
