"""The choice of a policy: the candidate that scores best, after a second fit where the first was led astray."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from ptlearn.data.batch import Batch
from ptlearn.nuisance.models import Nuisances
from ptlearn.policy.action_space import ActionSpace
from ptlearn.policy.actor import Actor
from ptlearn.policy.guards.penalties import BehaviourPrior
from ptlearn.selection.candidates import Candidate, Model, as_array, ladder
from ptlearn.selection.departures import Decisions, Finding, has_a_rule, judge_departures
from ptlearn.selection.guarding import copy_the_care
from ptlearn.selection.record import Record
from ptlearn.selection.scoring import Score, Scorer

FIRST_FIT = "fit"
_RULE_ROWS = 10_000
_CLEAR = 2.0  # standard errors of the simulation

# Fits a learner's Q again, with this weight on log mu in its targets. The actor that it returns has no such weight.
Refit = Callable[[float], Actor]


class Fitted(NamedTuple):
    name: str
    actor: Actor
    refit: Refit | None  # if guards reach the learner's targets


class Setting(NamedTuple):
    """What the choice knows of the data."""

    nuisances: Nuisances
    space: ActionSpace
    past: tuple[np.ndarray, np.ndarray]  # columns that tell, at the states and the next states, and that no policy sees
    choice_columns: int


class Selection(NamedTuple):
    actor: Actor
    pull: float | None
    details: dict[str, Any]
    finding: Finding | None = None  # how the fit's departures did, where the log happened to make them


@torch.no_grad()
def choose_policy(fits: Sequence[Fitted], setting: Setting) -> Selection:
    batch = setting.nuisances.batch
    follows_a_rule = _follows_a_rule(fits[0].actor, batch)
    if len(fits) == 1 and not follows_a_rule:
        reason = "The log shows no rule of care to stay near, so there is one candidate."
        return Selection(fits[0].actor, 0.0, {"chosen": FIRST_FIT, "reason": reason, "candidates": []})

    record, models = Record(batch, setting.past), [Model.of(each.name, each.actor, batch) for each in fits]
    copy = Candidate(models[0], None)
    rungs = [each for model in models for each in ladder(model) if follows_a_rule or not each.pull]
    scorer = Scorer(record, [copy, *rungs], setting.space, setting.choice_columns)
    scores = dict(zip(scorer.candidates, scorer.scores(), strict=True))
    best = _best(scores)
    finding = _finding(scorer, best.model.actor) if follows_a_rule else None
    rows = _described(scores)

    # Q is the value of its own free choices. Where those are clearly worse, it is fitted again for the better policy.
    leader = _best({each: scores[each] for each in rungs})
    refit = fits[models.index(leader.model)].refit
    if refit and _is_clearly_above(scores[leader], scores[Candidate(leader.model, 0.0)]):
        with torch.enable_grad():
            actor = refit(leader.weight)
        second = Model.of(leader.model.name.replace("fit", "refit"), actor, batch)
        scorer = Scorer(record, [copy, leader, *ladder(second)], setting.space, setting.choice_columns)
        scores = dict(zip(scorer.candidates, scorer.scores(), strict=True))
        best = _best(scores)
        rows |= _described(scores)
    details = {"chosen": best.name, "reason": _reason(best), "candidates": list(rows.values())}
    return Selection(_as_actor(best, setting.nuisances), best.pull, details, finding)


def _follows_a_rule(actor: Actor, batch: Batch) -> bool:
    batch = batch.thinned(_RULE_ROWS)
    offered = actor.barrier(batch.states, batch.available) == 0
    decisions = Decisions.among(*map(as_array, (batch.subjects, batch.states, batch.actions, offered)))
    if decisions is None or actor.behaviour is None:
        return False
    rows = torch.from_numpy(decisions.rows).to(offered.device)
    mu = actor.behaviour.among(actor.standardise(batch.states[rows]), offered[rows])
    return has_a_rule(as_array(mu), as_array(batch.actions[rows]))


def _best(scores: dict[Candidate, Score]) -> Candidate:
    """Of equals, the least pulled. The copy is the last resort."""
    ranked = sorted(scores, key=lambda each: math.inf if each.pull is None else each.pull)
    return max(ranked, key=lambda each: scores[each].net.mean())


def _is_clearly_above(first: Score, second: Score) -> bool:
    gaps = first.net - second.net
    return bool(gaps.mean() > _CLEAR * gaps.std() / math.sqrt(len(gaps)))


def _described(scores: dict[Candidate, Score]) -> dict[str, dict[str, Any]]:
    """Beside the copy of the care, which comes first."""
    care = next(iter(scores.values()))
    return {
        each.name: {
            "name": each.name,
            "gain": float((score.value - care.value).mean()),
            "charge": float((score.charge - care.charge).mean()),
            "score": float((score.net - care.net).mean()),
        }
        for each, score in scores.items()
    }


def _reason(best: Candidate) -> str:
    if best.pull is None:
        return "No candidate scored above a copy of the logged care."
    if best.pull:
        return "It scored highest. Freer candidates did worse in a model of the log, or leaned more on rare actions."
    return "It scored highest, with no pull towards the logged care."


def _finding(scorer: Scorer, actor: Actor) -> Finding | None:
    """Each row is judged by the choice of a fit that lacks that row's own luck."""
    record, view, k = scorer.record, scorer.logged, scorer.actors.index(actor)
    decisions = Decisions.among(record.subjects, record.states, record.actions, as_array(view.advisable))
    if decisions is None:
        return None
    rows, scores, mu = decisions.rows, as_array(view.scores(k)).copy(), as_array(view.mu * view.advisable)
    scores[np.arange(len(scores)), record.actions] -= scorer.luck[:, k]
    promises = scores.max(1) - scores[np.arange(len(scores)), (mu + 1e-300 * np.isfinite(scores)).argmax(1)]
    outcomes = decisions.assigned.means((record.outcomes - record.value(record.states))[decisions.visits])
    return judge_departures(outcomes, record.actions[rows], scores.argmax(1)[rows], promises[rows], mu[rows])


def _as_actor(candidate: Candidate, nuisances: Nuisances) -> Actor:
    actor = candidate.model.actor
    if candidate.pull is None:
        copy_the_care(actor, nuisances)
    elif candidate.weight:
        actor.add([BehaviourPrior(actor.q.state_dim, actor.q.n_actions, candidate.weight)])
    return actor
