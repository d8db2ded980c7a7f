"""The choice of a policy: the freest candidate that the evidence allows."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch

from ptlearn.data.batch import Batch
from ptlearn.nuisance.models import Nuisances
from ptlearn.policy.action_space import ActionSpace
from ptlearn.policy.actor import Actor
from ptlearn.policy.guards.penalties import BehaviourPrior
from ptlearn.selection.candidates import PULLS, Candidate, Model, ladder
from ptlearn.selection.departures import Decisions, Finding, has_a_rule, judge_departures
from ptlearn.selection.guarding import copy_the_care
from ptlearn.selection.record import Record
from ptlearn.selection.scoring import Score, Scorer
from ptlearn.selection.second_model import a_ridge_could_rival
from ptlearn.selection.view import as_array, taken

_UNOPPOSED = "The log shows no rule of care to stay near, so the fit is the only candidate."
_RULE_ROWS = 10_000
_CLEAR, _AS_GOOD = 2.0, 1.0  # standard errors of the simulation


class Fitter(NamedTuple):
    """The fits that a learner can make on the side. Each is given the weight on log mu in its targets.

    The actor that comes back has the first fit's guards and limits, and no such weight.
    """

    again: Callable[[float], Actor] | None  # if guards reach the learner's targets
    ridge: Callable[[float], Actor] | None  # with a slope for each action in every column, if its own Q has not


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
def choose_policy(actor: Actor, fitter: Fitter, setting: Setting) -> Selection:
    """`actor` is the learner's first fit."""
    batch = setting.nuisances.batch
    follows_a_rule = _follows_a_rule(actor, batch)
    unopposed = Selection(actor, 0.0, {"chosen": "fit", "reason": _UNOPPOSED, "candidates": []})
    if not (follows_a_rule or fitter.ridge):
        return unopposed
    record = Record(batch, actor.q.n_actions, setting.past)
    first = Model("fit", actor, record)
    refits = {first: fitter.again}
    if fitter.ridge and a_ridge_could_rival(first, record):
        refits[Model("ridge fit", fitter.ridge(0.0), record)] = fitter.ridge
    rungs = [each for model in refits for each in ladder(model) if follows_a_rule or not each.pull]
    if len(rungs) == 1:
        return unopposed

    scores = _scores(rungs, record, setting)
    usual = max((each for each in rungs if each.pull == rungs[-1].pull), key=lambda each: scores[each].mean)
    leader, rows = _best({each: scores[each] for each in rungs}, usual), _described(scores)
    best = _best(scores, usual)
    # Q is the value of its own free choices. Where a pull on them pays, it is fitted again for that policy.
    if (refit := refits[leader.model]) and leader.pull not in (0, PULLS[-1]):
        second = Model(leader.model.name.replace("fit", "refit"), refit(leader.weight), record, leader.weight)
        scores = _scores([leader, *ladder(second)], record, setting)
        rows |= _described(scores)
        best = max(scores, key=lambda each: scores[each].mean)  # freedom has done harm here, so it wins no tie
    details = {"chosen": best.name, "reason": _reason(best), "candidates": list(rows.values())}
    finding = _finding(leader.model, record) if follows_a_rule else None
    return Selection(_as_actor(best, setting.nuisances), best.pull, details, finding)


def _scores(rungs: list[Candidate], record: Record, setting: Setting) -> dict[Candidate, Score]:
    candidates = [Candidate(rungs[0].model, None), *rungs]
    return dict(
        zip(candidates, Scorer(record, candidates, setting.space, setting.choice_columns).scores(), strict=True)
    )


def _follows_a_rule(actor: Actor, batch: Batch) -> bool:
    batch = batch.thinned(_RULE_ROWS)
    offered = actor.barrier(batch.states, batch.available) == 0
    decisions = Decisions.among(*map(as_array, (batch.subjects, batch.states, batch.actions, offered)))
    if decisions is None or actor.behaviour is None:
        return False
    rows = torch.from_numpy(decisions.rows).to(offered.device)
    mu = actor.behaviour.among(actor.standardise(batch.states[rows]), offered[rows])
    return has_a_rule(as_array(mu), as_array(batch.actions[rows]))


def _best(scores: dict[Candidate, Score], usual: Candidate) -> Candidate:
    """The care's usual action, unless some candidate clearly beats it; then the freest that is as good as the best.

    The copy of the care counts as the least free.
    """
    top = max(scores.values(), key=lambda score: score.mean)
    if not top.exceeds(scores[usual], _CLEAR):
        return usual
    as_good = (each for each in scores if scores[each].ties_with(top, _AS_GOOD))
    return min(as_good, key=lambda each: (math.inf if each.pull is None else each.pull, -scores[each].mean))


def _described(scores: dict[Candidate, Score]) -> dict[str, dict[str, Any]]:
    """Beside the copy of the care, which comes first."""
    care = next(iter(scores.values()))
    return {
        each.name: {
            "name": each.name,
            "gain": float((score.value - care.value).mean()),
            "charge": float((score.charge - care.charge).mean()),
            "score": score.mean - care.mean,
        }
        for each, score in scores.items()
    }


def _reason(best: Candidate) -> str:
    if best.pull is None:
        return "Every other candidate scored lower, and the care's usual action clearly so."
    if best.pull == PULLS[-1]:
        return "No candidate clearly beat the care's usual action."
    if best.pull:
        return "Freer candidates scored lower, and the care's usual action clearly so."
    return "No candidate scored clearly higher."


def _finding(model: Model, record: Record) -> Finding | None:
    decisions = Decisions.among(record.subjects, record.states, record.actions, model.mu > 0)
    if decisions is None:
        return None
    scores, mu, actions = (each[decisions.rows] for each in (model.scores, model.mu, record.actions))
    outcomes = decisions.assigned.means(record.surprises[decisions.visits])
    return judge_departures(outcomes, actions, scores.argmax(1), scores.max(1) - taken(scores, mu.argmax(1)), mu)


def _as_actor(candidate: Candidate, nuisances: Nuisances) -> Actor:
    actor = candidate.model.actor
    if candidate.pull is None:
        copy_the_care(actor, nuisances)
    elif candidate.weight:
        actor.add([BehaviourPrior(actor.q.state_dim, actor.q.n_actions, candidate.weight)])
    return actor
