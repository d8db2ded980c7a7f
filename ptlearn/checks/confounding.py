"""Whether a treatment whose direction is known appears to work the wrong way."""

from typing import NamedTuple

import numpy as np

from ptlearn.data.added import recalled_columns, without_added
from ptlearn.data.batch import spread_rows
from ptlearn.data.logged import effect_model
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import Notice
from ptlearn.history.choices import choice_columns, with_choices
from ptlearn.regression.scaling import standardised

_LEAST_FREEDOM = 5  # degrees of it, so that a clear wrong-way effect is still flagged in a few subjects
_OUTWEIGHS = 2  # times the wrong-way effect of the first step, that the later ones must show to make up for it
_PLAINLY = 1.25  # margins: a slow treatment has no effect at first, and chance alone should seldom make it wrong
_ROWS = 20_000
_ROWS_PER_TERM = 5  # of the past, which a small log cannot bear much of


class _Effect(NamedTuple):
    """Of one unit of a dose, counted in the direction that is known."""

    size: float
    margin: float  # of its 95% interval

    @property
    def is_wrong(self) -> bool:
        return self.size < -self.margin

    @property
    def is_right(self) -> bool:
        return self.size > self.margin


def confounding_warnings(data: Trajectories) -> list[Notice]:
    """None where a log is replayed, since the effect is then given and not learned."""
    if not data.known_effect or effect_model(data):
        return []
    data = without_added(data)
    data = with_choices(data, choice_columns(data))
    symptoms = (_Outcome(data, name).symptom() for name in data.known_effect)
    return [Notice("confounding", f"{symptom} {data.treatment.why_confounded}") for symptom in symptoms if symptom]


def misleads_a_learner(data: Trajectories) -> bool:
    """Whether the very next step goes the wrong way, given the state and, for a learner with memory, the past.

    The effect may come right later. But a learner then underrates it, and overdoses, or never sees it at all.
    """
    return any(_Outcome(data, name).starts_the_wrong_way() for name in data.known_effect)


class _Outcome:
    """A state or the reward, turned so that more treatment should raise it."""

    def __init__(self, data: Trajectories, name: str) -> None:
        self.data = data
        self.name = name
        self.direction = data.known_effect[name]
        self.sign = 1 if self.direction == "raises" else -1
        self.steps = max(2, round(data.treatment.lasts * data.treatment.steps_per_period))
        self.first_steps = max(1, self.steps // data.treatment.lasts)
        if name in data.state_names:
            values = np.where(data.terminals, np.nan, data.next_states[:, data.state_names.index(name)])
        else:
            values = -data.rewards if data.minimise else data.rewards
        self.values = self.sign * values
        self.rows = spread_rows(len(data), _ROWS)
        self.runs = np.cumsum(~data.follows)
        self.doses = data.actions.astype(float) if data.amounts is None else data.amounts
        self.scaled = standardised(data.states)
        self.present = np.column_stack([np.ones(len(self.rows)), self.scaled[self.rows]])

    def symptom(self) -> str | None:
        given = np.hstack([self.present, self._past()])
        first = self._effect(self.doses, self._mean_over(0, self.first_steps), given)
        later = self._effect(self.doses, self._mean_over(self.first_steps, self.steps), given)
        treatment = self.data.treatment
        least = treatment.least_effect
        if later.is_right and later.size > max(least, -_OUTWEIGHS * first.size):
            return None
        known = f"{treatment.name} {self.direction} {self.name}, yet given the past,"
        unit = "a unit" if self.data.amounts is not None else "one level"
        spans = (1, "a step later"), (self.steps, f"over the next {treatment.lasts} {treatment.period}")
        # Outlying doses can hide from the slope what the plain contrast shows, and the reverse.
        for steps, when in spans[: 1 if first.is_right else 2][::-1]:
            for contrast, doses in (("any treatment", 1.0 * (self.data.actions > 0)), (f"{unit} more", self.doses)):
                effect = self._effect(doses, self._mean_over(0, steps), given)
                if effect.is_wrong:
                    return f"{known} {contrast} is followed by {self._change(effect)} {when}."
        if least and later.size + later.margin < least:
            when, change = f"{treatment.period} 2 to {treatment.lasts}", "rise" if self.sign > 0 else "fall"
            return f"{known} a unit more is followed by {self._change(later)} in {when}: far too slight a {change}."
        return None

    def _change(self, effect: _Effect) -> str:
        way = "higher" if self.sign * effect.size > 0 else "lower"
        return f"{self.name} {way} by {abs(effect.size):.3g} (give or take {effect.margin:.2g})"

    def starts_the_wrong_way(self) -> bool:
        contrasts = self.doses, 1.0 * (self.data.actions > 0)
        remembers = bool(recalled_columns(self.data))
        given = np.hstack([self.present, self._past()]) if remembers else self.present
        effects = (self._effect(doses, self.values[self.rows], given) for doses in contrasts)
        return any(effect.size < -_PLAINLY * effect.margin for effect in effects)

    def _neighbours(self, offset: int) -> tuple[np.ndarray, np.ndarray]:
        """The row that many steps from each, and whether it is there, with no hole between."""
        others = (self.rows + offset).clip(0, len(self.runs) - 1)
        return others, (others == self.rows + offset) & (self.runs[others] == self.runs[self.rows])

    def _past(self) -> np.ndarray:
        steps = np.column_stack([np.ones(len(self.doses)), self.doses, np.nan_to_num(self.values), self.scaled])
        lags = min(self.steps - self.first_steps, len(self.rows) // (_ROWS_PER_TERM * steps.shape[1]) - 1)
        earlier = (self._neighbours(-lag) for lag in range(1, lags + 1))
        return np.hstack([self.present[:, :0], *(steps[others] * there[:, None] for others, there in earlier)])

    def _mean_over(self, start: int, stop: int) -> np.ndarray:
        """The outcome's mean over these steps from each row, or NaN where one is not there."""
        ahead = (self._neighbours(offset) for offset in range(start, stop))
        return np.mean([np.where(there, self.values[others], np.nan) for others, there in ahead], axis=0)

    def _effect(self, doses: np.ndarray, outcomes: np.ndarray, given: np.ndarray) -> _Effect:
        """The least-squares slope, with errors summed by subject."""
        from scipy import special  # slow to import, and many runs never get here

        known = np.isfinite(outcomes)
        rows, given = self.rows[known], given[known]
        both = np.column_stack([doses[rows], outcomes[known]])
        fit, _, rank, _ = np.linalg.lstsq(given, both)
        dose, change = (both - given @ fit).T
        if dose @ dose < 1e-9 or len(rows) <= rank + 1:
            return _Effect(0.0, np.inf)
        slope = dose @ change / (dose @ dose)
        parts = dose * (change - slope * dose) / (dose @ dose)
        variance = max(np.square(np.bincount(self.data.subjects[rows], parts)).sum(), np.square(parts).sum())
        quantile = special.stdtrit(max(self.data.n_subjects - 1, _LEAST_FREEDOM), 0.975)
        return _Effect(float(slope), float(quantile * np.sqrt(variance * len(rows) / (len(rows) - rank - 1))))
