"""From plain settings to data and learners, refusing keys that nothing reads."""

from collections.abc import Callable, Collection
from dataclasses import fields
from typing import Any

from torch import nn

import ptlearn
from ptlearn.app.classes import TARGET, find_class, instance, is_own, part, with_options
from ptlearn.data.trajectories import Trajectories
from ptlearn.envs import SIMULATORS, GymSimulator, Simulator
from ptlearn.errors import DataError, check_choice, check_flag, refuse_unknown
from ptlearn.learners.base import Learner
from ptlearn.learners.cross_validation import CrossValidation
from ptlearn.learners.deep_baselines import CQL, IQL, BehaviourCloning
from ptlearn.learners.fitted_q import FittedQ
from ptlearn.learners.gradient import GradientLearner
from ptlearn.learners.greedy_gq import GreedyGQ
from ptlearn.learners.networks import Q_NETWORKS
from ptlearn.learners.pt import HEADS, PSIS, PTLearning
from ptlearn.learners.solvers import SOLVERS
from ptlearn.learners.vlearning import VLearning
from ptlearn.nn import GaussianKernel, KernelLoss, LowRankKernel, MixtureKernel
from ptlearn.nn.linear import LinearModel
from ptlearn.policy import Policy, load

Settings = dict[str, Any]
LEARNERS: dict[str, type[Learner]] = {
    "pt": PTLearning,
    "vlearning": VLearning,
    "greedy_gq": GreedyGQ,
    "cql": CQL,
    "iql": IQL,
    "fitted_q": FittedQ,
    "bc": BehaviourCloning,
}
_KERNELS = {"gaussian": GaussianKernel, "low_rank": LowRankKernel, "mixture": MixtureKernel}
_LOG_OPTIONS = ("subjects", "steps", "seed")
_READERS = {
    "table": "read_table",
    "stages": "read_stages",
    "survival": "read_survival",
    "cgm": "read_cgm",
    "ohio": "read_ohio",
    "export": "read_export",
}


def load_data(env: Settings, seed: int) -> tuple[Trajectories, Simulator | None]:
    name, options = _split(env, "env", [*_READERS, *SIMULATORS, "gym"])
    if name == "ohio":
        options["folder"] = options.pop("path")
    if name == "survival":
        options["source"] = options.pop("path")
    if name in _READERS:
        return with_options(getattr(ptlearn, _READERS[name]), options, "env.")(), None
    continuous = options.pop("continuous", False)
    check_flag("continuous", continuous)
    if is_own(name):
        own = {key: options.pop(key) for key in list(options) if key not in _LOG_OPTIONS}
        simulator = instance("env", with_options(_subclass("env", name, {}, Simulator), own, "env."))
    else:
        simulator = GymSimulator(str(options.pop("id")), continuous) if name == "gym" else SIMULATORS[name]()
    log = simulator.log_doses if continuous else simulator.log
    return with_options(log, {"seed": seed, **options}, "env.")(), simulator


def learner_class(settings: Settings) -> Any:
    return _subclass("learner", _split(settings["learner"], "learner", LEARNERS)[0], LEARNERS, Learner)


def build_learner(settings: Settings, state_dim: int = 1) -> Learner:
    """`state_dim` is for a kernel that needs it."""
    kind, options = learner_class(settings), _split(settings["learner"], "learner", LEARNERS)[1]
    shared = {key: settings[key] for key in ("gamma", "seed", "device", "memory")}
    if issubclass(kind, PTLearning):
        refuse_unknown(options, _keys_of(kind) - _keys_of(PTLearning), "learner.")
        shared |= _of_pt_learning(settings, state_dim)
    elif issubclass(kind, GradientLearner):
        # The linear default is made for Newton steps, so here it stands for the learner's own choice.
        q = _q_of(kind, settings)
        is_left_open = settings["solver"] == {"name": "auto"}
        shared |= {"q": q} | ({} if is_left_open else {"solver": _solver(settings["solver"], ["adam"])})
    return instance("learner", with_options(kind, options, "learner."), **shared)


def _q_of(kind: Any, settings: Settings) -> Callable[..., Any]:
    given = kind.q if settings["q"] == "blocks" else settings["q"]
    if callable(given):
        return with_options(given, settings["q_options"], "q_options.")
    return part("q", given, Q_NETWORKS, settings["q_options"])


def _of_pt_learning(settings: Settings, state_dim: int) -> Settings:
    search = with_options(CrossValidation, settings["cv"], "cv.")()
    q, psi, head = (
        part(key, settings[key], built_in, settings[f"{key}_options"])
        for key, built_in in (("q", Q_NETWORKS), ("psi", PSIS), ("head", HEADS))
    )
    likeliest = ["newton", "adam"] if _is_linear(q) and not (settings["kernel"] or settings["loss"]) else ["adam"]
    solver = _solver(settings["solver"], [*likeliest, "sgd", "newton"])
    return {
        "lambda_": search if settings["lambda"] == "cv" else settings["lambda"],
        "fallback": settings["fallback"],
        "q": q,
        "psi": psi,
        "head": head,
        "solver": solver,
        "loss": _loss(
            settings, state_dim, "within" if isinstance(solver, SOLVERS["sgd"]) else getattr(solver, "pairs", "all")
        ),
    }


def _is_linear(q: Callable[..., Any]) -> bool:
    while hasattr(q, "func"):
        q = q.func
    return isinstance(q, type) and issubclass(q, LinearModel)


def _solver(group: Any, likeliest: list[str]) -> Any:
    """Keys without a solver's name belong to the first of the `likeliest` that has them all."""
    name, options = _split(group, "solver", ["auto", *SOLVERS])
    if name == "auto":
        if not options:
            return name
        name = max(likeliest, key=lambda each: len(options.keys() & _keys_of(SOLVERS[each])))
    if is_own(options.get("optimiser", "")) and isinstance(options["optimiser"], str):
        options["optimiser"] = find_class("solver.optimiser", options["optimiser"], {})
    return instance("solver", with_options(find_class("solver", name, SOLVERS), options, "solver."))


def _loss(settings: Settings, state_dim: int, pairs: str) -> nn.Module | None:
    if not (settings["kernel"] or settings["loss"]):
        for key in (key for key in ("kernel_options", "loss_options") if settings[key]):
            raise DataError(f"{key} are for the class that {key.partition('_')[0]}= names, and it names none.")
        return None
    kernel = part("kernel", settings["kernel"] or "gaussian", _KERNELS, settings["kernel_options"])
    loss = part("loss", settings["loss"] or "kernel", {"kernel": KernelLoss}, settings["loss_options"])
    return instance("loss", loss, kernel=instance("kernel", kernel, state_dim=state_dim), pairs=pairs)


def load_policy(settings: Settings) -> Policy:
    q, head = (
        None if settings[key] is None else part(key, settings[key], built_in)
        for key, built_in in (("q", Q_NETWORKS), ("head", HEADS))
    )
    return load(str(settings["policy"]), q=q, head=head)


def _keys_of(kind: Any) -> set[str]:
    return {each.name for each in fields(kind)}


def _subclass(key: str, name: str, built_in: dict[str, Any], base: type) -> Any:
    kind = find_class(key, name, built_in)
    if not (isinstance(kind, type) and issubclass(kind, base)):
        known = "ptlearn.envs.Simulator" if base is Simulator else "ptlearn.GradientLearner or of another learner"
        raise DataError(f"{key}={name} must be a subclass of {known}.")
    return kind


def _split(group: Any, key: str, names: Collection[str]) -> tuple[str, Settings]:
    name = group.get(TARGET, group.get("name")) if isinstance(group, dict) else group
    if not is_own(name):
        check_choice(key, name, names)
    options = group.items() if isinstance(group, dict) else []
    return str(name), {option: value for option, value in options if option not in ("name", TARGET)}
