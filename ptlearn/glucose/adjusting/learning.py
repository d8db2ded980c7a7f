"""What a learner is fitted on where it adjusts doses: each change on offer, tried in replayed states."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ptlearn.data.account import Account
from ptlearn.data.batch import spread_rows
from ptlearn.data.logged import with_rows
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import Notice
from ptlearn.glucose.adjusting.evidence import Evidence, weigh
from ptlearn.glucose.adjusting.terms import Terms, terms_for
from ptlearn.glucose.adjusting.tuning import TUNED_AT, follow, utility
from ptlearn.glucose.replay import Course, Replay
from ptlearn.history.memory.recall import Memory
from ptlearn.learners.training_set import TrainingSet
from ptlearn.nuisance.behaviour import LogisticBehaviour
from ptlearn.policy.guards.adjustment import Adjustment, Proximal

_STATES = 200  # more slow the fit and do not improve it
_GROUPS = 30  # that the states are dealt into as subjects, for solvers that hold some out
_HOURS_AHEAD = 12
_SMALLEST_CHANGE = 4  # mg/dL that it lowers
_PER = 50  # mg/dL of the reference dose's effect, for which a change's gain is counted, so that small doses count too
_LARGEST_LOSS = 100  # so that the fit is spent on close calls, not on how bad a gross overdose is
_PRICE_OF_A_LOW = 60  # in rewards a step. The calculator has used what room for lows there is.
_PULL = 2000  # in rewards, of a squared share
_INDIFFERENCE = 100  # about what the pull takes for one step between changes, so that two are usually near-best


def adjustment_set(logged: Trajectories, gamma: float) -> TrainingSet:
    """Each row is terminal: its reward already holds the hours that follow the change."""
    replay, terms, shares = Replay(logged), terms_for(logged), list(logged.treatment.adjustments)
    evidence, shape = weigh(logged, replay, terms), (len(logged.state_names), len(shares))
    weights = evidence.size * evidence.weights
    limit = Adjustment(*shape).keep(terms.scale, shares, _SMALLEST_CHANGE / replay.insulin.sensitivity)
    rows = _tried(logged, replay, follow(replay, terms, weights[None], np.ones(1)), limit, gamma)
    warnings = []
    if not evidence.size:
        limit.smallest = limit.smallest + 2 * terms.scale.largest  # which no change reaches
        message = f"{evidence.why_no_change()}, so the policy advises the dose that the person plans."
        warnings = [Notice("too_little_evidence", message)]
    return TrainingSet(
        rows,
        Memory(),
        warnings,
        teacher=lambda _: LogisticBehaviour(*shape),  # every change is tried, so none is rare
        details={"replay": replay.insulin.settings() | _described(terms, evidence)},
        guards=[limit, Proximal(*shape).keep(terms.scale, shares, terms.ramps, weights, _PULL)],
    )


def _described(terms: Terms, evidence: Evidence) -> dict[str, Any]:
    return {
        "calculator": dict(zip(terms.names, (evidence.size * evidence.weights).tolist(), strict=True)),
        "size": evidence.size,
        **{
            f"held out, at size {each.size:g}": {
                "gain": each.gains[0].value,
                "least_gain": min(gain.lower for gain in each.gains),
                "more_lows": each.more_lows,
            }
            for each in evidence.trials
        },
    }


def _tried(logged: Trajectories, replay: Replay, course: Course, limit: Adjustment, gamma: float) -> Trajectories:
    """Each change in the place of the calculator's, whose later doses are left as they were."""
    steps, stretches = np.nonzero(replay.counted)
    with torch.device("cpu"):
        states = torch.tensor(course.states[steps, 0, stretches])
        offered = limit.restrict(states, torch.ones(len(states), len(logged.action_labels), dtype=torch.bool)).numpy()
        amounts, reference = limit.bound(states, states, states)[..., 0].numpy(), limit.scale(states)[1].numpy()[:, 0]
    choices = np.flatnonzero(offered.sum(1) >= min(2, offered.sum(1).max()))
    choices = choices[spread_rows(len(choices), _STATES)]
    numbers, actions = np.nonzero(offered[choices])
    places = choices[numbers]
    steps, stretches = steps[places, None], stretches[places, None]

    ahead = np.arange(max(1, int(_HOURS_AHEAD * 60 / replay.insulin.interval)))
    later = np.minimum(steps + ahead, len(replay.rows) - 1)
    known = (later == steps + ahead) & (replay.rows[later, stretches] >= 0)
    as_logged = replay.glucose[later, stretches]
    fall = as_logged - course.glucose[later, 0, stretches]
    extra = (amounts[places, actions, None] - course.doses[steps, 0, stretches]) * replay.lowering[ahead]
    tried, untried = (
        utility(as_logged - TUNED_AT[:, None, None] * each, _PRICE_OF_A_LOW) for each in (fall + extra, fall)
    )
    gains = ((tried - untried).mean(0) * known) @ gamma**ahead
    sizes = (reference[places] * replay.insulin.sensitivity).clip(min=_SMALLEST_CHANGE) / _PER

    rows = with_rows(logged, replay.rows[steps, stretches][:, 0], numbers * min(_GROUPS, len(choices)) // len(choices))
    return replace(
        rows,
        states=states.numpy()[places],
        actions=actions,
        rewards=(gains / sizes).clip(-_LARGEST_LOSS, _LARGEST_LOSS),
        next_states=states.numpy()[places],
        terminals=np.ones(len(places), dtype=bool),
        amounts=amounts[places, actions],
        account=Account(),
        after_hole=None,
        insulin=None,
        treatment=replace(logged.treatment, indifference=_INDIFFERENCE),
    )
