"""Keeps imports from the module paths of earlier releases working."""

from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

# An earlier path, and the modules that hold its names now. One with none is a package.
HOMES = {
    "behaviour": ["policy.target"],
    "policy_file": ["policy.stored.tensor_file"],
    "data.cells": ["frames.numbers", "frames.text", "frames.labels"],
    "data.cgm": ["glucose.readers.cgm"],
    "data.columns": ["frames.states", "readers.cells.states"],
    "data.dates": ["frames.dates"],
    "data.decoding": ["readers.files.decoding"],
    "data.delimited": ["readers.files.delimited"],
    "data.device_columns": ["glucose.readers.device_columns"],
    "data.doses": ["readers.cells.doses", "data.actions"],
    "data.glucose": ["glucose.readers.decisions"],
    "data.ohio": ["glucose.readers.ohio"],
    "data.opening": ["readers.files.opening", "frames.table"],
    "data.signals": ["glucose.readers.signals", "glucose.readers.grid"],
    "data.table": ["readers.study.table"],
    "data.transitions": ["readers.transitions"],
    "data.visits": ["readers.study.visits"],
    "learners.batch": ["data.batch"],
    "learners.diagnostics": ["checks.registry"],
    "learners.off_policy": ["ope.model_based"],
    "learners.solvers.evidence": ["regression.ard"],
    "nn.actor": ["policy.actor", "nn.chunks", "regression.scaling"],
    "nn.blocks": ["linear.blocks"],
    "nn.density": ["nuisance.density"],
    "nn.dynamics": ["nn.next_state"],
    "nn.expansion": ["linear.expansion", "regression.bumps"],
    "nn.softmax_q": ["linear.softmax_q"],
    "readers.glucose": [],
    "readers.glucose.cgm": ["glucose.readers.cgm"],
    "readers.glucose.exports": [],
    "readers.glucose.exports.reader": ["glucose.readers.exports.reader"],
    "readers.glucose.ohio": ["glucose.readers.ohio"],
    "evaluation.interval": ["ope.interval"],
}


class Finder:
    """An import hook, asked only about modules that have no file."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, inside = name.partition(".")
        if package != "ptlearn" or inside not in HOMES:
            return None
        return ModuleSpec(name, _Loader(), is_package=not HOMES[inside])


class _Loader(Loader):
    def exec_module(self, module: ModuleType) -> None:
        for home in HOMES[module.__name__.removeprefix("ptlearn.")]:
            names = vars(import_module(f"ptlearn.{home}"))
            vars(module).update({name: value for name, value in names.items() if not name.startswith("_")})
