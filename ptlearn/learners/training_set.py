"""The transitions that a learner is fitted on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

from ptlearn.checks.data import memory_warnings
from ptlearn.data.horizon import Horizon
from ptlearn.data.logged import effect_model
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import Notice
from ptlearn.history.choices import choice_columns, with_choices
from ptlearn.history.credit import with_earlier_stages_credited
from ptlearn.history.memory.recall import Memory, with_memory
from ptlearn.history.memory.search import choose_memory
from ptlearn.nuisance.behaviour import BehaviourModel
from ptlearn.policy.guards.base import Guard
from ptlearn.regression.scaling import Standardiser


@dataclass(frozen=True)
class TrainingSet:
    rows: Trajectories  # its states end in the memory's columns, and then those of the choices
    memory: Memory
    warnings: list[Notice]
    choice_columns: list[int] = field(default_factory=list)
    # For a distillation set, the policy that it stands for. That takes the place of the behaviour policy.
    teacher: Callable[[Standardiser], BehaviourModel] | None = None
    details: dict[str, Any] = field(default_factory=dict)  # for the policy's
    unheeded: Memory = field(default_factory=Memory)  # a past that tells, where the policy may have no memory
    guards: list[Guard] = field(default_factory=list)  # that any learner's policy gets, ahead of the log's own limits


@runtime_checkable
class Teacher(Protocol):
    """An `EffectModel` that knows better what to learn from than the log itself."""

    def training_set(self, log: Trajectories, horizon: Horizon, may_remember: bool, seed: int) -> TrainingSet: ...


def training_set(log: Trajectories, horizon: Horizon, may_remember: bool, seed: int) -> TrainingSet:
    if isinstance(model := effect_model(log), Teacher):
        return model.training_set(log, horizon, may_remember, seed)
    telling, choices = choose_memory(log, wanted=may_remember), choice_columns(log)
    memory, unheeded = (telling, Memory()) if may_remember else (Memory(), telling)
    rows = with_earlier_stages_credited(with_choices(with_memory(log, memory), choices), horizon.discount)
    return TrainingSet(rows, memory, memory_warnings(unheeded), choices, unheeded=unheeded)
