"""The choice of a policy: which guards hold Q back, and how far it may depart from the behaviour policy."""

import math
from typing import NamedTuple

from ptlearn.checks.confounding import confounding_warnings, misleads_a_learner
from ptlearn.data.batch import Batch
from ptlearn.data.trajectories import Trajectories
from ptlearn.nuisance.models import Nuisances
from ptlearn.policy.actor import Actor
from ptlearn.policy.guards.overlap import Novelty, Rarity, Scarcity, ThinDose
from ptlearn.policy.guards.penalties import Anchor, Ceiling, Cloning, Threshold
from ptlearn.policy.guards.support import Support
from ptlearn.selection.departures import Finding
from ptlearn.selection.trials import Trials, check_departures

_NEAR_THE_TEACHER = 1.0  # as the threshold's log ratio: Q only settles the teacher's near ties


class Selection(NamedTuple):
    batch: Batch  # with the guards' survey of its next states
    finding: Finding | None  # of the check of departures, where there was one


def choose_policy(actor: Actor, data: Trajectories, nuisances: Nuisances, trials: Trials | None) -> Selection:
    """Gives the actor its guards. A learner that offers no `trials` keeps those that it has."""
    if trials is None:
        return Selection(actor.surveyed(nuisances.batch), None)
    clones = bool(confounding_warnings(data)) or misleads_a_learner(data)
    if clones:
        nuisances.fit_behaviour_on([j for j, name in enumerate(data.state_names) if name in data.known_effect])
    actor.behaviour = nuisances.behaviour
    shape = actor.q.state_dim, actor.q.n_actions
    kinds = Support, Ceiling, Cloning if clones else Anchor, Rarity, Scarcity, ThinDose, Novelty
    actor.fit_guards([kind(*shape) for kind in kinds], nuisances)
    batch = actor.surveyed(nuisances.batch)

    finding = None
    if clones or actor.is_distilled:
        log_ratio = 0.0 if clones else _NEAR_THE_TEACHER
    else:
        finding = check_departures(actor, batch, trials)
        log_ratio = finding.log_ratio if finding else math.inf
    if math.isfinite(log_ratio):
        actor.fit_guards([Threshold(*shape, log_ratio)], nuisances)
    return Selection(batch, finding)
