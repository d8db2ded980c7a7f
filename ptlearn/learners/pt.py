"""pT-Learning."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import torch
from torch import nn

from ptlearn.data.batch import Batch
from ptlearn.data.horizon import Gamma, horizon_of
from ptlearn.data.limits import check_features, check_linear_columns, check_solved_weights
from ptlearn.data.trajectories import Trajectories, check_data
from ptlearn.errors import AVERAGE, DataError, check_choice, check_number
from ptlearn.learners.base import Learner, Problem
from ptlearn.learners.cross_validation import CrossValidation
from ptlearn.learners.device import device_for_updates
from ptlearn.learners.networks import Q_NETWORKS, build_q, check_part
from ptlearn.learners.origin import Origin
from ptlearn.learners.run import Callback, Run, Snapshot
from ptlearn.learners.solvers import SGD, SOLVERS, Adam, Newton
from ptlearn.learners.solvers.objective import Objective, prepare_q
from ptlearn.linear.blocks import BlockQ
from ptlearn.nn.head import EntmaxHead, SoftmaxHead, SparsemaxHead
from ptlearn.nn.kernel import KernelLoss
from ptlearn.nn.linear import LinearModel, LinearQ
from ptlearn.nn.pt_error import ExactPsi, Psi, SigmoidPsi
from ptlearn.nn.q import QNetwork
from ptlearn.nn.randomness import borrowed_generator
from ptlearn.nuisance.models import Nuisances
from ptlearn.policy import Policy
from ptlearn.policy.action_space import space_of_data
from ptlearn.policy.actor import Actor
from ptlearn.policy.guards.penalties import Pessimism

HEADS: dict[str, Callable[..., nn.Module]] = {"sparsemax": SparsemaxHead, "softmax": SoftmaxHead, "entmax": EntmaxHead}
PSIS: dict[str, Callable[..., Psi]] = {"exact": ExactPsi, "sigmoid": SigmoidPsi}

_AUTOMATIC_LAMBDA = 0.05  # of the rewards' standard deviation: enough to share near ties, too little to cost value
_MOST_DENSE_WEIGHTS = 2500  # of a second model of Q, whose cost grows with their cube
_HEAD_IS_THE_GOAL = (
    "A head defines what is optimal, so a Q is consistent with any value of them and no loss can choose."
)
_LOSS_WOULD_VANISH = "Minimising over them would shrink the kernel to 0, whatever the errors."


@dataclass(kw_only=True)
class PTLearning(Learner):
    """Learns a sparse policy by proximal temporal consistency.

    The policy is pi = sparsemax(Q / lambda). Q is fitted so that the pT-error,
    r + gamma V(s') - V(s) - lambda (pi_a - 1/2) + psi_a - Psi(s), has mean 0 given the state and action, as a
    kernel loss measures it. `gamma`, `seed`, `device`, `memory` and `behaviour` are as for every learner.

    Attributes:
        lambda_: in reward units; actions within about this much of the best share the probability. "auto" is
            5% of the rewards' standard deviation. Also "cv", a `CrossValidation`, or a fixed module from states
            in the user's units (batch, state_dim) to positive numbers (batch,).
        q, psi, head: a built-in's name or a class.
        loss: for Adam or SGD, in place of the one that they build.
        solver: "auto" is Newton for a linear Q and Adam for any other.
        fallback: choose, by the evidence, among candidates from a copy of the logged care to the fit itself.
            False leaves only the solver's pessimism and the limits.

    >>> from ptlearn.envs import Toy
    >>> policy = PTLearning(gamma=0.9).fit(Toy().log(subjects=25, steps=24))
    >>> policy.recommend([[2.0, 0.0], [-2.0, 0.0]]).tolist()
    [1, 0]
    """

    lambda_: float | str | CrossValidation | nn.Module = "auto"
    q: str | Callable[..., QNetwork] = "blocks"
    psi: str | Callable[..., Psi] = "exact"
    head: str | Callable[[], nn.Module] = SparsemaxHead
    loss: KernelLoss | None = None
    solver: str | Newton | Adam | SGD = "auto"
    fallback: bool = True

    _guards_reach_targets = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.lambda_, str) and self.lambda_ not in ("auto", "cv"):
            raise DataError(f"lambda must be a number above 0, auto or cv, not {self.lambda_!r}.")
        if not isinstance(self.lambda_, str | CrossValidation | nn.Module):
            check_number("lambda", self.lambda_)
        for name, table in (("q", Q_NETWORKS), ("psi", PSIS), ("head", HEADS)):
            check_part(name, getattr(self, name), table)
        for name in ("solver", "loss"):
            part = getattr(self, name)
            if isinstance(part, type):
                raise DataError(f"Pass an instance, as in {name}={part.__name__}(...).")
        if not hasattr(self.solver, "start"):
            check_choice("solver", self.solver, ["auto", *SOLVERS])
        if self.gamma in (1, AVERAGE) and (self.solver == "sgd" or isinstance(self.solver, SGD)):
            raise DataError(
                f"solver=sgd, the paper's algorithm, needs a discount: with gamma={self.gamma} it does not settle. "
                "Use the default solver, or a gamma below 1."
            )

    def fit(self, data: Trajectories, callbacks: Sequence[Callback] = (), resume: Snapshot | None = None) -> Policy:
        search = CrossValidation() if self.lambda_ == "cv" else self.lambda_
        if not isinstance(search, CrossValidation):
            policy = super().fit(data, callbacks, resume)
            if isinstance(policy.lambda_, float):
                policy.details["lambda"] = policy.lambda_
            return policy
        check_data(data)
        scores = search.scores(
            lambda lambda_, part: replace(self, lambda_=lambda_).fit(part),
            data,
            _automatic_lambda(data, self.gamma),
            self.seed,
        )
        policy = replace(self, lambda_=max(scores, key=scores.__getitem__)).fit(data, callbacks, resume)
        policy.details["cross_validation"] = [{"lambda": each, "score": score} for each, score in scores.items()]
        return policy

    def _takes_minibatches(self, data: Trajectories) -> bool:
        with borrowed_generator():  # a user's Q must be built to learn whether it is linear
            return not isinstance(self._solver_for(self._build_objective(data).actor), Newton)

    def _origin(self, data: Trajectories, discount: float) -> Origin:
        """Newton steps show the rewards to no loss of the user's, so there they are always centred."""
        return Origin.of(data, discount, always=not self._takes_minibatches(data))

    def _with_ridge_q(self, fitted: Actor) -> Learner | None:
        q = fitted.q
        is_wide = type(q) is BlockQ and len(q.covariance) and q.leaves_out_columns()
        return replace(self, q="linear") if is_wide and q.n_actions * q.state_dim <= _MOST_DENSE_WEIGHTS else None

    def _problem(self, data: Trajectories, nuisances: Nuisances) -> Problem:
        objective = self._build_objective(data).to(nuisances.batch.states.device)
        actor, solver = objective.actor, self._solver_for(objective.actor)
        objective.device = device_for_updates(self.device, nuisances.batch.states.device)
        if isinstance(actor.q, LinearQ):
            check_features(actor.q.size)
            if isinstance(solver, Newton):
                check_solved_weights(len(actor.q.weight))
        actor.prepare(nuisances)
        actor.add([Pessimism(actor.q.state_dim, actor.q.n_actions)])

        def start(batch: Batch) -> Run:
            prepare_q(actor, batch, nuisances)
            return solver.start(objective, batch)

        return Problem(actor, start)

    def _build_objective(self, data: Trajectories) -> Objective:
        state_dim = len(data.state_names)
        default_q = partial(space_of_data(data).default_q, state_dim, horizon_of(self.gamma).stage_columns(data))
        with torch.device("cpu"):  # the same first weights on every device
            q = build_q(self.q, state_dim, len(data.action_labels))
            if isinstance(q, LinearModel):
                check_linear_columns(state_dim - len(data.added))
            q = default_q() if type(q) is BlockQ else q
            psi = (PSIS[self.psi] if isinstance(self.psi, str) else self.psi)(state_dim)
            head = (HEADS[self.head] if isinstance(self.head, str) else self.head)()
            _refuse_parameters(head, _HEAD_IS_THE_GOAL)
            _refuse_parameters(self.loss, _LOSS_WOULD_VANISH)
            return Objective(Actor(q, head, self._fixed_lambda(data)), psi, deepcopy(self.loss), default_q)

    def _fixed_lambda(self, data: Trajectories) -> float | nn.Module:
        lambda_: Any = _automatic_lambda(data, self.gamma) if self.lambda_ == "auto" else self.lambda_
        return deepcopy(lambda_).requires_grad_(False) if isinstance(lambda_, nn.Module) else float(lambda_)

    def _solver_for(self, actor: Actor) -> Newton | Adam | SGD:
        if self.solver == "auto":
            return Newton() if actor.is_linear and self.loss is None else Adam()
        return SOLVERS[self.solver]() if isinstance(self.solver, str) else self.solver


def _refuse_parameters(part: nn.Module | None, reason: str) -> None:
    names = (
        [name for name, each in part.named_parameters() if each.requires_grad] if isinstance(part, nn.Module) else []
    )
    if names:
        raise DataError(
            f"{type(part).__name__} has parameters that a fit cannot train: {', '.join(names)}. {reason} "
            "Make them buffers or call requires_grad_(False), and compare values in a sweep."
        )


def _automatic_lambda(data: Trajectories, gamma: Gamma) -> float:
    return data.treatment.indifference or _AUTOMATIC_LAMBDA * horizon_of(gamma).reward_spread(data)
