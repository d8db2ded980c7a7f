"""A bolus calculator, tuned by replaying the log under it.

A dose acts for hours that the state hardly shows, so a step-by-step estimate of its worth invites stacking. A whole
replay shows all that a rule leads to, and a rule with few numbers cannot fit the accidents of a few weeks.
"""

from dataclasses import dataclass, replace

import numpy as np

from ptlearn.data.trajectories import Trajectories
from ptlearn.glucose.insulin import NO_DOSE_AT, glycaemic_reward
from ptlearn.glucose.replay import Replay
from ptlearn.history.memory.parts import Trace
from ptlearn.history.memory.recall import Memory

STRENGTHS = np.array([0.75, 1.0, 1.5])  # of the stated sensitivity. A rule is tuned for all, leaning away from lows.
_FULL_DOSE_FROM = 100  # mg/dL
_TOP_OF_TARGET = 140
# The reward would trade some lows for fewer highs, so a rule also pays for having more of them than the log.
_NEARLY_LOW = 75  # mg/dL; an interval's mean hides its lowest readings
_FURTHER_LOWS = 0.005  # of the time, go unpaid. A fixed ceiling would withhold insulin from someone who is often low.
_PRICE_OF_LOWS = 100  # in rewards a step, so that each further 1% of the time costs 1
_PRICE_OF_CORRECTING = 0.2  # for each mg/dL lowered with no meal coming, where a wrong sensitivity does most harm
_HANDFUL = 5  # a level is not advised unless more of the logged doses reach it
_HALF_LIVES = (1, 4)  # hours, of the means of past doses that a memory holds
_MEMORY_EARNS = 0.02  # the share of the loss that a memory must save, since more numbers always fit a little better
_CANDIDATES, _KEPT, _ROUNDS = 60, 10, 25  # of the cross-entropy search
_FIRST_SPREAD, _LEAST_SPREAD = 0.4, 0.02  # of the candidates, in each term's natural size
_INERTIA = 0.3  # the share of that spread kept from round to round, so that it does not collapse early


@dataclass(frozen=True)
class DoseRule:
    """The level nearest to a weighted sum of the state and memory, and no dose at low glucose."""

    levels: np.ndarray  # those that the log supports
    amounts: np.ndarray  # their usual doses, rising
    glucose_column: int
    memory: Memory
    weights: np.ndarray  # (columns + 1,) in units, with the constant last; or a row for each replay

    @property
    def taper(self) -> np.ndarray:
        """The weights of the most that may be given, which falls to 0 as glucose nears a low."""
        taper = np.zeros(self.weights.shape[-1])
        taper[[self.glucose_column, -1]] = 1, -NO_DOSE_AT
        return taper * self.amounts[-1] / (_FULL_DOSE_FROM - NO_DOSE_AT)

    @property
    def borders(self) -> np.ndarray:
        return (self.amounts[1:] + self.amounts[:-1]) / 2

    def wanted(self, states: np.ndarray) -> np.ndarray:
        """In units, for states that end in the memory's columns. It may be below 0."""
        total = (states @ self.weights[..., :-1, None])[..., 0] + self.weights[..., -1:]
        return np.minimum(total, states @ self.taper[:-1] + self.taper[-1])

    def nearest(self, wanted: np.ndarray) -> np.ndarray:
        """Positions in `levels`."""
        return np.searchsorted(self.borders, wanted)

    def describe(self, state_names: list[str]) -> dict[str, float]:
        """The units that it wants for one of each column."""
        return dict(zip([*state_names, *self.memory.names, "constant"], self.weights.tolist(), strict=True))


class RuleDoser:
    """Follows a rule through one run of a replay. `seen` collects the states, with the memory's columns.

    `slips` (steps, replays, stretches) are units added to what the rule wants.
    """

    def __init__(self, rule: DoseRule, replay: Replay, replays: int, slips: np.ndarray | None = None) -> None:
        self.rule = rule
        self.follows = np.tile(replay.follows, replays)
        self.slips = np.zeros(len(self.follows)) if slips is None else slips
        self.past = np.zeros((self.follows.shape[1], rule.memory.n_slots))
        self.seen: list[np.ndarray] = []

    def __call__(self, step: int, states: np.ndarray) -> np.ndarray:
        rule, flat = self.rule, states.reshape(len(self.past), -1)
        self.past *= self.follows[step, :, None]
        recalled = rule.memory.read(self.past, flat).reshape(*states.shape[:2], -1)
        self.seen.append(np.concatenate([states, recalled], -1))
        chosen = rule.nearest(rule.wanted(self.seen[-1]) + self.slips[step])
        if len(rule.memory):
            self.past = rule.memory.step(self.past, flat, rule.levels[chosen].ravel(), np.zeros(len(flat)))
        return rule.amounts[chosen]


def tune_rule(data: Trajectories, replay: Replay, may_remember: bool, rng: np.random.Generator) -> DoseRule:
    rule, loss = _search(data, replay, Memory(), rng)
    if may_remember:
        remembering, its_loss = _search(data, replay, _past_doses(data, replay), rng)
        if its_loss < (1 - _MEMORY_EARNS) * loss:
            return remembering
    return rule


def _search(data: Trajectories, replay: Replay, memory: Memory, rng: np.random.Generator) -> tuple[DoseRule, float]:
    """Only the constant may change its sign, so more glucose or food never means less insulin."""
    terms = _terms(data, memory, replay.insulin.sensitivity)
    levels = _supported_levels(data)
    rule = DoseRule(levels, np.array(data.action_amounts)[levels], replay.columns["glucose"], memory, terms[0])
    is_constant = np.arange(len(terms)) == 0
    centre = np.where(is_constant, -_FIRST_SPREAD, _FIRST_SPREAD)
    best = -1.0 * is_constant  # no insulin at all
    covariance = _FIRST_SPREAD**2 * np.eye(len(terms))
    for _ in range(_ROUNDS):
        drawn = rng.multivariate_normal(centre, covariance, _CANDIDATES - 2, method="cholesky")
        candidates = np.vstack([best, centre, np.where(is_constant, drawn, drawn.clip(0))])
        losses = _losses(rule, candidates @ terms, replay)
        kept = candidates[np.argsort(losses, kind="stable")[:_KEPT]]
        moves = kept - centre
        covariance = _INERTIA * covariance + (1 - _INERTIA) * moves.T @ moves / _KEPT
        covariance += _LEAST_SPREAD**2 * np.eye(len(terms))
        best, centre = kept[0], kept.mean(0)
    return replace(rule, weights=best @ terms), float(losses.min())


def _losses(rule: DoseRule, weights: np.ndarray, replay: Replay) -> np.ndarray:
    """For each row of weights, the mean over the log and the strengths."""
    strengths = np.tile(STRENGTHS, len(weights))
    rules = replace(rule, weights=np.repeat(weights, len(STRENGTHS), 0))
    course = replay.run(RuleDoser(rules, replay, len(strengths)), strengths)

    def by_rule(values: np.ndarray) -> np.ndarray:
        return values.transpose(1, 0, 2)[:, replay.counted].reshape(len(weights), -1)

    glucose = by_rule(course.glucose)
    allowed = (replay.glucose[replay.counted] < _NEARLY_LOW).mean() + _FURTHER_LOWS
    losses = _PRICE_OF_LOWS * ((glucose < _NEARLY_LOW).mean(1) - allowed).clip(0) - glycaemic_reward(glucose).mean(1)
    if "coming_meal" in replay.columns:
        corrections = by_rule(course.doses * (course.states[..., replay.columns["coming_meal"]] == 0))
        losses += _PRICE_OF_CORRECTING * replay.insulin.sensitivity * corrections.mean(1)
    return losses


def _supported_levels(data: Trajectories) -> np.ndarray:
    """The lowest, and those that were logged, without the rare ones at the top. The smallest dose always stays."""
    levels = np.union1d([0], data.actions)
    counts = np.bincount(data.actions)[levels]
    at_least_as_large = counts[::-1].cumsum()[::-1]
    return levels[: max(2, (at_least_as_large > _HANDFUL).sum())]


def _past_doses(data: Trajectories, replay: Replay) -> Memory:
    amounts = np.array(data.action_amounts)[:, None]
    decays = {"the last dose": 0.0}
    for hours in _HALF_LIVES:
        decays[f"past doses, halving in {hours} h"] = 0.5 ** (replay.insulin.interval / 60 / hours)
    return Memory([Trace([name], np.zeros(1), 0, decay, weights=amounts) for name, decay in decays.items()])


def _terms(data: Trajectories, memory: Memory, sensitivity: float) -> np.ndarray:
    """(terms, columns + 1): the weights of each part of a calculator, at its natural size and sign."""
    assert data.amounts is not None
    names = [*data.state_names, *memory.names, "constant"]
    usual_dose = float(np.median(data.amounts[data.amounts > 0])) if data.amounts.any() else 1.0
    parts = [{"constant": usual_dose}, {"glucose": 1 / sensitivity, "constant": -_TOP_OF_TARGET / sensitivity}]
    sizes = {"trend": 1 / sensitivity, "recent_insulin": -0.5} | dict.fromkeys(memory.names, -0.5)
    for name, column in zip(data.state_names, data.states.T, strict=True):
        if name in ("coming_meal", "carbs") and column.any():
            sizes[name] = data.amounts.sum() / column.sum()
    parts += [{name: size} for name, size in sizes.items() if name in names]
    return np.array([[part.get(name, 0.0) for name in names] for part in parts])
