"""Trying a learner's departures from the behaviour policy on subjects that it has not seen."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from ptlearn.data.batch import Batch
from ptlearn.policy.actor import Actor
from ptlearn.policy.guards.base import narrowed
from ptlearn.progress import watched
from ptlearn.selection.departures import Decisions, Finding, among_offered, has_a_rule, judge_departures

_TRIAL_ROWS = 8000  # a log with over twice as many gets one trial fit, on this many rows
_TRIAL_SHARE = 0.15  # or on this share, so that the trial too improves with data
_JUDGED_PAIRS = 300_000  # of a state and an action, which bounds the time spent asking the trial fits
_FEWEST_SUBJECTS = 10  # a log of fewer is cut into twice this many stretches instead


class Trials(Protocol):
    """The fits that a learner makes on the side."""

    def fit(self, batch: Batch) -> Actor:
        """The learner's own fit, with its guards, on a part of the log."""
        ...

    def behaviour_value(self, batch: Batch) -> Callable[[Tensor], Tensor]:
        """V of the behaviour policy, as a function of states."""
        ...


def check_departures(actor: Actor, batch: Batch, trials: Trials) -> Finding | None:
    """None for a randomised log, which has no care to defer to. `actor` is guarded, and not yet fitted."""
    batch = batch._replace(available=narrowed(batch.available, actor.supported(batch.states)))
    subjects, states, actions, offered = map(_array, (batch.subjects, batch.states, batch.actions, batch.available))
    decisions = Decisions.among(subjects, states, actions, offered, _JUDGED_PAIRS // actor.q.n_actions)
    if decisions is None:
        return None
    rows = decisions.rows
    judged, actions = batch.take(rows), actions[rows]
    survey = actor.survey(judged.states)
    propensities = actor.propensities(survey)
    assert actor.behaviour is not None and propensities is not None
    mu, usualness = (among_offered(_array(each), offered[rows]) for each in (propensities.mu, propensities.usualness))
    if not has_a_rule(mu, actions):
        return None

    choices, promises = usualness.argmax(1), np.zeros(len(rows))
    for trained in watched(_trial_rows(batch), "Trial fits, to check departures from the logged care"):
        unseen = np.flatnonzero(~trained[rows])
        scores = _scores(trials.fit(batch.take(np.flatnonzero(trained))), judged.take(unseen), survey[unseen.tolist()])
        promises[unseen] = scores.max(1) - scores[np.arange(len(unseen)), choices[unseen]]
        choices[unseen] = scores.argmax(1)
    if (coarse := actor.behaviour.bands(torch.from_numpy(mu), torch.from_numpy(usualness))) is not None:
        bands = _array(coarse)
        actions, choices = (bands[np.arange(len(rows)), each] for each in (actions, choices))
        mu = np.column_stack([(mu * (bands == band)).sum(1) for band in range(bands.max() + 1)])
        promises *= choices != mu.argmax(1)
    outcomes = _outcomes(trials.behaviour_value(batch.thinned(_TRIAL_ROWS)), batch.take(decisions.visits))
    return judge_departures(decisions.assigned.means(outcomes), actions, choices, promises, mu)


def _trial_rows(batch: Batch) -> list[np.ndarray]:
    """Masks of whole subjects: two halves, or one part of a large log."""
    units = batch.subjects.cpu().numpy()
    if len(np.unique(units)) < _FEWEST_SUBJECTS:
        units = np.arange(batch.size) * 2 * _FEWEST_SUBJECTS // batch.size
    if batch.size <= 2 * _TRIAL_ROWS:
        return [units % 2 == 0, units % 2 == 1]
    return [units % math.ceil(batch.size / max(_TRIAL_ROWS, _TRIAL_SHARE * batch.size)) == 0]


@torch.no_grad()
def _scores(actor: Actor, batch: Batch, survey: Tensor) -> np.ndarray:
    appraisal = actor.appraise(batch.states, survey)
    offered = narrowed(batch.available, appraisal.supported)
    return appraisal.scores.masked_fill(~offered, -torch.inf).cpu().numpy()


@torch.no_grad()
def _outcomes(value: Callable[[Tensor], Tensor], rows: Batch) -> np.ndarray:
    """r + gamma V(s') - V(s)."""
    return _array(rows.rewards + rows.discounts * value(rows.next_states) - value(rows.states))


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.cpu().numpy()
