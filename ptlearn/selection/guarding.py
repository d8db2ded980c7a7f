"""The guards that act within a fit, before any policy is chosen."""

from ptlearn.checks.confounding import confounding_warnings, misleads_a_learner
from ptlearn.data.trajectories import Trajectories
from ptlearn.nn.head import GreedyHead, LogitHead, SparsemaxHead
from ptlearn.nuisance.models import Nuisances
from ptlearn.policy.actor import Actor
from ptlearn.policy.guards.base import Guard
from ptlearn.policy.guards.overlap import Handful, Novelty, Rarity, ThinDose
from ptlearn.policy.guards.penalties import Anchor, Ceiling, Cloning, Threshold
from ptlearn.policy.guards.support import Support

GUARDS: tuple[type[Guard], ...] = (Support, Ceiling, Rarity, Handful, ThinDose, Novelty)
_NEAR_THE_TEACHER = 1.0  # as the threshold's log ratio: Q only settles the teacher's near ties


def guard(actor: Actor, data: Trajectories, nuisances: Nuisances) -> None:
    """Where a known effect seems reversed, no value can be believed, and the actor only copies the care."""
    clones = bool(confounding_warnings(data)) or misleads_a_learner(data)
    if clones:
        nuisances.fit_behaviour_on([j for j, name in enumerate(data.state_names) if name in data.known_effect])
    actor.behaviour = nuisances.behaviour
    shape = actor.q.state_dim, actor.q.n_actions
    has_lambda = not isinstance(actor.head, GreedyHead | LogitHead)
    guards = [kind(*shape) for kind in GUARDS] + [Anchor(*shape)] * (has_lambda and not clones)
    if clones or actor.is_distilled:
        guards.append(Threshold(*shape, 0.0 if clones else _NEAR_THE_TEACHER))
    actor.fit_guards(guards, nuisances)
    if clones:
        copy_the_care(actor, nuisances)


def copy_the_care(actor: Actor, nuisances: Nuisances) -> None:
    if isinstance(actor.head, GreedyHead | LogitHead):  # which cannot be made to give mu
        actor.head = SparsemaxHead()
    actor.remove(Anchor)
    actor.fit_guards([Cloning(actor.q.state_dim, actor.q.n_actions)], nuisances)
