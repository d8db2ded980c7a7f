"""What all learners share: their settings, and the five steps of a fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch

from ptlearn.checks.fit import Fit
from ptlearn.checks.registry import data_warnings, fit_warnings
from ptlearn.data.batch import Batch, spread_rows
from ptlearn.data.endings import with_endings_in_proportion, with_endings_paid
from ptlearn.data.horizon import DEFAULT_GAMMA, Gamma, horizon_of
from ptlearn.data.trajectories import Trajectories, check_data, in_content_order
from ptlearn.errors import DataError, Notice, check_count, check_flag, check_gamma
from ptlearn.history.memory.parts import Log
from ptlearn.learners.device import device_for_fit, private_randomness, resolve_device
from ptlearn.learners.origin import Origin, raise_values
from ptlearn.learners.run import Callback, Run, Snapshot, origin_in, pack, solve
from ptlearn.learners.training_set import TrainingSet, training_set
from ptlearn.nn.precision import without_autocast
from ptlearn.nuisance.behaviour import BehaviourModel, LogisticBehaviour
from ptlearn.nuisance.models import Nuisances
from ptlearn.nuisance.soft_labels import check_classifier
from ptlearn.policy import Policy
from ptlearn.policy.action_space import space_of_data
from ptlearn.policy.actor import Actor
from ptlearn.policy.guards.base import Guard
from ptlearn.policy.guards.limits import limits_for
from ptlearn.policy.guards.penalties import BehaviourPrior
from ptlearn.selection.choice import Fitter, Setting, choose_policy
from ptlearn.selection.giving_way import note_copying, note_selection
from ptlearn.selection.guarding import guard

_COVERAGE_ROWS = 3000  # enough to place the clusters that tell states outside the data


class Problem(NamedTuple):
    """A learner's Q for one data set, not yet fitted, and the way to fit it."""

    actor: Actor
    start: Callable[[Batch], Run]


@dataclass(kw_only=True)
class Learner:
    """What all learners take, and how they fit.

    Attributes:
        gamma: the discount per step, in [0, 1); 1 for the total of a stay, where trajectories end; or "average"
            for the long-run reward per step, where they do not.
        seed: the only source of randomness; the global generators are left alone.
        device: "cpu", "cuda", "cuda:N", "mps" (for a network's updates alone) or "auto", which takes a CUDA GPU, if
            there is one, for Adam, SGD and logs of 100,000 transitions or more.
            `policy.details["device"]` names the one that was used.
        memory: let the policy use those parts of a subject's past that predict what the state does not.
        fallback: choose, by the evidence, among candidates from a copy of the logged care to the fit itself.
            It is on for `PTLearning`, and off for the baselines.
        behaviour: for the fallback, a classifier of the logged actions from standardised states, with scikit-learn's
            `fit` and `predict_proba`. The built-in model learns its probabilities, so a policy file holds no code.
    """

    _guards_reach_targets: ClassVar[bool] = False
    _q_is_in_rewards: ClassVar[bool] = True

    gamma: Gamma = DEFAULT_GAMMA
    seed: int = 0
    device: str | torch.device = "auto"
    memory: bool = False
    fallback: bool = False
    behaviour: Any = None

    def __post_init__(self) -> None:
        check_gamma(self.gamma)
        check_count("seed", self.seed, 0)
        resolve_device(self.device)
        check_flag("memory", self.memory)
        check_flag("fallback", self.fallback)
        if self.behaviour is not None:
            check_classifier(self.behaviour)
            if not self.fallback:
                raise DataError("`behaviour` models the logged care for the fallback, so it needs fallback=True.")

    def _problem(self, data: Trajectories, nuisances: Nuisances) -> Problem:
        raise NotImplementedError

    def _behaviour_model(self, data: Trajectories) -> BehaviourModel:
        if self.fallback:
            return space_of_data(data).behaviour_model(len(data.state_names))
        return LogisticBehaviour(len(data.state_names), len(data.action_labels))

    def _with_ridge_q(self, fitted: Actor) -> "Learner | None":
        """This learner with a slope for each action in every column, where its fitted Q has had to do without."""
        return None

    def _takes_minibatches(self, data: Trajectories) -> bool:
        return False

    @torch.inference_mode(False)
    @torch.enable_grad()
    @without_autocast()
    def fit(self, data: Trajectories, callbacks: Sequence[Callback] = (), resume: Snapshot | None = None) -> Policy:
        """Learn a policy from logged decisions.

        Args:
            data: from a reader, a simulator's `log` or `Trajectories.from_arrays`.
            callbacks: each is called with a `Progress` after every step.
            resume: what `progress.snapshot()` gave in an earlier fit of this learner to these data.
        """
        # 1. The transitions to learn from.
        log, horizon = in_content_order(check_data(data)), horizon_of(self.gamma)
        horizon.check(log)
        log = with_endings_in_proportion(with_endings_paid(log, horizon.discount))
        training = training_set(log, horizon, self.memory, self.seed)
        origin = origin_in(resume) if resume else self._origin(training.rows, horizon.discount)
        # 2. The nuisance models: the behaviour policy, the next state and the density of states.
        nuisances = self._nuisances(training, origin)
        # 3. Q, by its solver.
        with private_randomness(self.seed, 0, nuisances.batch.states.device):
            actor, start = self._problem(training.rows, nuisances)
            actor.is_distilled = training.teacher is not None
            if self.fallback and not training.guards:
                guard(actor, training.rows, nuisances)
            batch = actor.surveyed(nuisances.batch)
            run = start(batch)
        run.origin = origin
        policy = self._policy_around(run, log, training, data_warnings(log, as_given=data))
        solve(run, policy, self.seed, callbacks, resume)
        # 4. The choice of a policy, among candidates.
        if actor.clones:
            note_copying(policy, log.treatment)
        elif self.fallback and not actor.is_distilled:
            with private_randomness(self.seed, 0, batch.states.device):
                self._choose(policy, log, training, nuisances)
        # 5. The checks.
        unsettled_after = run.steps if policy.actor is actor and not run.done else None
        policy.warnings += fit_warnings(Fit(log, horizon, policy.actor, batch, nuisances, unsettled_after))
        raise_values(policy.actor, origin.value)
        return policy

    def _origin(self, data: Trajectories, discount: float) -> Origin:
        origin = Origin.of(data, discount)
        return origin if self._q_is_in_rewards else Origin(origin.reward)

    def _choose(self, policy: Policy, log: Trajectories, training: TrainingSet, nuisances: Nuisances) -> None:
        first, data = policy.actor, training.rows
        again, ridge = (
            partial(each._fit_beside, first, data, nuisances) if each else None
            for each in (self if self._guards_reach_targets else None, self._with_ridge_q(first))
        )
        past = training.unheeded.over(Log.of(log))
        setting = Setting(nuisances, space_of_data(data), past, len(training.choice_columns))
        selection = choose_policy(first, Fitter(again, ridge), setting)
        policy.actor = selection.actor
        pack(policy)
        note_selection(policy, nuisances.batch, selection)

    @torch.enable_grad()
    def _fit_beside(self, first: Actor, data: Trajectories, nuisances: Nuisances, weight: float) -> Actor:
        """With the first fit's guards and limits, and with this weight on log mu in its targets."""
        actor, start = self._problem(data, nuisances)
        actor.behaviour = first.behaviour
        actor.add([*first.guards_of(Guard), BehaviourPrior(actor.q.state_dim, actor.q.n_actions, weight)])
        start(actor.surveyed(nuisances.batch)).complete()
        actor.remove(BehaviourPrior)
        return actor

    def _nuisances(self, training: TrainingSet, origin: Origin) -> Nuisances:
        data = training.rows
        device = device_for_fit(self.device, len(data), partial(self._takes_minibatches, data))
        with torch.device("cpu"):
            models = self._behaviour_model(data), space_of_data(data).next_state_model(len(data.state_names))
        batch = Batch.of(data, self.gamma, device)
        nuisances = Nuisances(data, batch._replace(rewards=batch.rewards - origin.reward), *models, self.behaviour)
        if training.teacher is not None:
            nuisances.behaviour = training.teacher(nuisances.scale)
        return nuisances

    def _policy_around(self, run: Run, log: Trajectories, training: TrainingSet, warnings: list[Notice]) -> Policy:
        """The policy shares the run's actor, so it changes as the fit goes on. It has its limits from the start."""
        run.actor.add([*training.guards, *limits_for(training.rows)])
        details = training.details | {"device": str(run.device)} | _solver_details(run)
        policy = Policy(
            run.actor,
            log.state_names,
            log.action_labels,
            self.gamma if isinstance(self.gamma, str) else float(self.gamma),
            warnings + run.warnings + training.warnings,
            details | ({"memory": training.memory.names} if self.memory else {}),
            categories=log.categories,
            dose_cuts=log.dose_cuts,
            minimise=log.minimise,
            conventions=log.conventions,
            choice_columns=training.choice_columns,
            action_amounts=log.action_amounts,
            memory=training.memory,
        )
        scale, own = run.actor.standardise, run.actor.users_columns
        # Changes are tried only where one could be made, so there the log says which states are known.
        states = run.batch.states.new_tensor(log.states) if training.guards else run.batch.states
        sample = states[spread_rows(len(states), _COVERAGE_ROWS).tolist()]
        policy.coverage.fit(own(states), own(scale(states)), own(scale(sample)))
        return policy


def _solver_details(run: Run) -> dict[str, Any]:
    if not is_dataclass(run.settings):
        return {}
    settings = {each.name: _plain(getattr(run.settings, each.name)) for each in fields(run.settings)}
    return {"solver": {"name": type(run.settings).__name__.lower(), **settings}}


def _plain(setting: Any) -> Any:
    """As a policy file can hold it. A class or a function is known by its name."""
    if isinstance(setting, np.generic):
        return setting.item()
    is_plain = setting is None or isinstance(setting, str | int | float)
    return setting if is_plain else getattr(setting, "__name__", type(setting).__name__)
