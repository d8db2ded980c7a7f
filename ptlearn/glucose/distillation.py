"""What a learner is fitted on where a glucose log can be replayed: each dose, tried in many replayed states."""

from dataclasses import replace
from functools import partial

import numpy as np

from ptlearn.data.account import Account
from ptlearn.data.added import with_columns
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import Notice, counted
from ptlearn.glucose.calculator import STRENGTHS, DoseRule, RuleDoser, tune_rule
from ptlearn.glucose.insulin import glycaemic_reward
from ptlearn.glucose.replay import Course, Replay
from ptlearn.glucose.teacher import as_behaviour
from ptlearn.learners.training_set import TrainingSet

_ROWS = 2400  # of a state and a dose; more slow the fit and do not improve it
_FEWEST_STATES = 200
_GROUPS = 30  # that the states are dealt into as subjects, for solvers that hold some out
_SLIPS = 0.15  # the share of decisions at which half of the replays stray from the rule, as people will
_SLIP_SIZE = 0.5  # of the largest dose
_EMPHASIS = 5  # times as likely to be drawn is a state in which the rule doses, since those are few
_LOWERED = 0.15  # the share of states moved down to a low glucose, which a good rule would seldom show
_LOW_GLUCOSE = 40, 90
_HOURS_AHEAD = 12
_LARGEST_ADVANTAGE = 30  # so that the fit is spent on close calls, not on how bad a gross overdose is
_PULL = 100  # reward lost by a dose that is the largest one away from the rule's, since each is tried on its own
_CLEARLY_WORSE = 1.2  # times the logged rewards, which are negative: replays slightly favour the log
_TELLING = ("coming_meal", "recent_insulin")  # states without which a policy seldom matches the person
_COARSE = 4  # levels, with which it seldom does either


def distillation_set(logged: Trajectories, gamma: float, may_remember: bool, seed: int) -> TrainingSet:
    """Each row is terminal: its reward already holds the hours that follow the dose."""
    rng = np.random.default_rng(seed)
    replay = Replay(logged)
    rule = tune_rule(logged, replay, may_remember, rng)
    strengths = np.tile(STRENGTHS, 2)
    doser = RuleDoser(rule, replay, len(strengths), _slips(replay, rule, rng))
    course = replay.run(doser, strengths)

    seen = np.array(doser.seen)
    places = _draw_places(replay, rule, seen, rng)
    states = seen[places]
    lowered = rng.random(len(states)) < _LOWERED
    moves = lowered * (rng.uniform(*_LOW_GLUCOSE, len(states)) - states[:, rule.glucose_column])
    states[:, rule.glucose_column] += moves

    returns = _returns(replay, course, places, moves, strengths, rule.amounts, gamma)
    wanted = rule.wanted(states).clip(rule.amounts[0], rule.amounts[-1])
    advantages = returns - returns[np.arange(len(states)), rule.nearest(wanted), None]
    distances = np.abs(rule.amounts - wanted[:, None]) / (rule.amounts[-1] or 1)
    usual_reward = float(glycaemic_reward(replay.in_log_order(course.glucose)[:, strengths.tolist().index(1)]).mean())
    rewards = usual_reward / (1 - gamma) + advantages.clip(-_LARGEST_ADVANTAGE, _LARGEST_ADVANTAGE) - _PULL * distances
    return TrainingSet(
        _as_rows(logged, states, rule.levels, rewards),
        rule.memory,
        _warning_if_worse(logged, rule, usual_reward),
        teacher=partial(as_behaviour, rule, len(logged.action_labels)),
        details={"replay": replay.insulin.settings() | {"calculator": rule.describe(logged.state_names)}},
    )


def _warning_if_worse(logged: Trajectories, rule: DoseRule, reward: float) -> list[Notice]:
    if reward >= _CLEARLY_WORSE * logged.rewards.mean():
        return []
    lacking = [name for name in _TELLING if name not in logged.state_names]
    causes = [f"the state lacks {' and '.join(lacking)} (see extras)"] if lacking else []
    if len(rule.levels) <= _COARSE:
        causes.append(f"it has only {counted(len(rule.levels), 'level')} to choose from (see doses)")
    message = (
        f"Even in replays of the days that it was tuned on, the policy's mean reward is about {reward:.3g}, against "
        f"{logged.rewards.mean():.3g} for the logged care. "
    )
    cause = " and ".join(causes) or "the person acts on things that the log does not hold"
    cure = "With adjust=true the policy changes the person's own doses, and so keeps what they know."
    return [Notice("worse_in_replay", f"{message}It may be that {cause}. {cure}")]


def _slips(replay: Replay, rule: DoseRule, rng: np.random.Generator) -> np.ndarray:
    shape = len(replay.rows), len(STRENGTHS), replay.rows.shape[1]
    slips = (rng.random(shape) < _SLIPS) * rng.normal(0, _SLIP_SIZE * rule.amounts[-1], shape)
    return np.concatenate([0 * slips, slips], 1)


def _draw_places(replay: Replay, rule: DoseRule, seen: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """The step, replay and stretch of each state to learn from."""
    places = np.nonzero(np.broadcast_to(replay.counted[:, None], seen.shape[:-1]))
    chances = np.where(rule.nearest(rule.wanted(seen[places])) > 0, _EMPHASIS, 1)
    drawn = rng.choice(len(chances), max(_FEWEST_STATES, _ROWS // len(rule.levels)), p=chances / chances.sum())
    return tuple(each[drawn] for each in places)


def _returns(
    replay: Replay,
    course: Course,
    places: tuple[np.ndarray, ...],
    moves: np.ndarray,
    strengths: np.ndarray,
    amounts: np.ndarray,
    gamma: float,
) -> np.ndarray:
    """(states, amounts): the discounted rewards after each amount, with the replay's later doses left as they were."""
    steps, replays, stretches = (each[:, None] for each in places)
    ahead = np.arange(max(1, int(_HOURS_AHEAD * 60 / replay.insulin.interval)))
    later = np.minimum(steps + ahead, len(replay.rows) - 1)
    known = (later == steps + ahead) & (replay.rows[later, stretches] >= 0)
    extra = strengths[replays] * (amounts - course.doses[places][:, None])
    glucose = course.glucose[later, replays, stretches] + moves[:, None]
    rewards = glycaemic_reward(glucose[:, None] - extra[..., None] * replay.lowering[ahead])
    return (rewards * (known * gamma**ahead)[:, None]).sum(2)


def _as_rows(logged: Trajectories, states: np.ndarray, levels: np.ndarray, rewards: np.ndarray) -> Trajectories:
    own, recalled = np.hsplit(np.repeat(states, len(levels), 0), [len(logged.state_names)])
    rows = replace(
        logged,
        states=own,
        actions=np.tile(levels, len(states)),
        rewards=rewards.ravel(),
        next_states=own,
        terminals=np.ones(len(own), dtype=bool),
        subjects=np.repeat(np.arange(len(states)) * _GROUPS // len(states), len(levels)),
        propensities=np.full(len(own), 1 / len(levels)),
        known_effect={},
        account=Account(),
        amounts=None,
        after_hole=None,
        insulin=None,
    )
    return with_columns(rows, recalled, recalled)
