"""The choice of a policy: the candidate that scores best, after a second fit where the first was led astray."""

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
_MOST_RUNS = 4
_NEAR = 0.1  # of the best candidate's gain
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

    def scored(*candidates: Candidate) -> dict[Candidate, Score]:
        scorer = Scorer(
            record, [Candidate(candidates[0].model, None), *candidates], setting.space, setting.choice_columns
        )
        return _settled_scores(scorer)

    scores = scored(*rungs)
    leader, rows = _best({each: scores[each] for each in rungs}), _described(scores)
    # Q is the value of its own free choices. Where those are clearly worse, it is fitted again for the better policy.
    if (refit := refits[leader.model]) and scores[leader].exceeds(scores[Candidate(leader.model, 0.0)], _CLEAR):
        second = Model(leader.model.name.replace("fit", "refit"), refit(leader.weight), record, leader.weight)
        scores = scored(leader, *ladder(second))
        rows |= _described(scores)
        scores = {each: score for each, score in scores.items() if _may_follow(leader, each, scores)}
    best = _best(scores)
    details = {"chosen": best.name, "reason": _reason(best), "candidates": list(rows.values())}
    finding = _finding(leader.model, record) if follows_a_rule else None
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


def _settled_scores(scorer: Scorer) -> dict[Candidate, Score]:
    """Walkers are added while the simulation's own noise is all that keeps the policy to the usual action."""
    scores = dict(zip(scorer.candidates, scorer.scores(), strict=True))
    for seed in range(1, _MOST_RUNS):
        copy, *rungs = scores
        top, best = max(rungs, key=lambda each: scores[each].mean), _best({each: scores[each] for each in rungs})
        if _is_near(scores[best], scores[top], scores[copy]):
            break
        scores = {each: scores[each].joined(more) for each, more in zip(scores, scorer.scores(seed), strict=True)}
    return scores


def _is_near(score: Score, top: Score, copy: Score) -> bool:
    return top.mean - score.mean <= _NEAR * abs(top.mean - copy.mean)


def _best(scores: dict[Candidate, Score]) -> Candidate:
    """The care's usual action, unless some candidate clearly beats it; then the freest that is as good as the best.

    The copy of the care is the last resort, where it scores above them all.
    """
    rungs = sorted((each for each in scores if each.pull is not None), key=lambda each: (each.pull, -scores[each].mean))
    top = max(rungs, key=lambda each: scores[each].mean)
    usual = next(each for each in rungs if each.pull == rungs[-1].pull)
    if scores[top].exceeds(scores[usual], _CLEAR):
        best = next(each for each in rungs if not scores[top].exceeds(scores[each], _AS_GOOD))
    else:
        best = usual
    copies = [each for each in scores if each.pull is None and scores[each].mean > scores[top].mean]
    return copies[0] if copies else best


def _may_follow(leader: Candidate, later: Candidate, scores: dict[Candidate, Score]) -> bool:
    """A second fit is a second chance to be lucky, so only a clear gain earns it more freedom than the first had."""
    return later.pull is None or later.pull >= (leader.pull or 0) or scores[later].exceeds(scores[leader], _CLEAR)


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
        return "No other candidate scored as high."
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
