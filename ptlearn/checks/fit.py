"""What a check is shown of a finished fit, and the checks that need nothing more."""

from typing import NamedTuple

import torch

from ptlearn.data.batch import Batch
from ptlearn.data.horizon import Horizon
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import Notice, counted
from ptlearn.nn.head import GreedyHead, LogitHead
from ptlearn.nuisance.models import Nuisances
from ptlearn.policy.actor import Actor

_PROBE_ROWS = 500  # to measure a share of states
_RARE = 0.1  # of a uniform probability: an action below it was hardly ever taken
_POOR_OVERLAP = 0.1  # the share of such choices that earns a warning
_NEARLY_UNIFORM = 0.1  # the share of probability by which a policy must differ from uniform to escape the warning


class Fit(NamedTuple):
    log: Trajectories  # as the user gave it
    horizon: Horizon
    actor: Actor
    batch: Batch  # what it was fitted on, with the added columns
    nuisances: Nuisances
    unsettled_after: int | None  # steps, if the solver ran out of them


@torch.no_grad()
def overlap_warnings(fit: Fit) -> list[Notice]:
    actor, probe = fit.actor, fit.batch.thinned(_PROBE_ROWS)
    mu = fit.nuisances.behaviour.among(actor.standardise(probe.states), probe.available)
    rare = mu < _RARE / actor.q.n_actions
    share = float((actor(probe.states, probe.available).probabilities * rare).sum(1).mean())
    if share < _POOR_OVERLAP:
        return []
    message = (
        f"{share:.0%} of the policy's choices are actions that the log hardly ever took in such states, "
        "so its value there rests on extrapolation."
    )
    return [Notice("poor_overlap", message)]


def convergence_warnings(fit: Fit) -> list[Notice]:
    if fit.unsettled_after is None:
        return []
    return [
        Notice(
            "not_converged",
            f"The fit had not settled when it reached its limit of {counted(fit.unsettled_after, 'step')}.",
        )
    ]


@torch.no_grad()
def uniformity_warnings(fit: Fit) -> list[Notice]:
    actor, states = fit.actor, fit.batch.thinned(_PROBE_ROWS).states
    if actor.clones or isinstance(actor.head, LogitHead | GreedyHead):  # lambda plays no part in these
        return []
    # Actions that the log never took have no value to speak of.
    q = actor.action_values(states)[:, fit.nuisances.counts > 0]
    lambda_ = actor.lambda_at(states)
    distance = (actor.head(q, lambda_).probabilities - 1 / q.shape[1]).abs().sum(1).mean() / 2
    if q.shape[1] == 1 or distance > _NEARLY_UNIFORM:
        return []
    message = (
        f"lambda is in reward units, and at {float(torch.as_tensor(lambda_, device=q.device).mean()):.3g} it leaves "
        f"the policy nearly uniform{'' if actor.behaviour is None else ', or as logged'}: the best and worst actions "
        f"typically differ by only {float((q.amax(1) - q.amin(1)).median()):.3g}. Lower lambda if that matters."
    )
    return [Notice("nearly_uniform", message)]
