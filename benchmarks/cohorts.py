"""Studies as a biostatistician would bring them, each with its true values and a plain estimate."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from ptlearn import Trajectories, read_survival, read_table

_TRUTH_SUBJECTS = 400_000


@dataclass(frozen=True)
class Study:
    """Monthly visits. `x` is how ill the subject is, and raises the hazard.

    Attributes:
        care: "arms" randomises once, "visits" at each visit, and "starts" begins the drug in the ill, for good.
        effect: of the drug, on the log of the hazard, or on the score.
        dropout: on the log odds of being lost, of illness under the drug.
        recall: the chance of a visit in a month after the drug; after none it is a half. None for every month.
        lethal: of the drug, on the log of the hazard of another death.
        scored: the outcome is each month's symptom score, and not the event.
    """

    subjects: int = 400
    months: int = 6
    care: str = "arms"
    effect: float = 0.0
    dropout: float | None = None
    recall: float | None = None
    lethal: float | None = None
    scored: bool = False

    def chance_of_drug(self, month: int, x: np.ndarray, before: np.ndarray) -> np.ndarray:
        if self.care == "starts":
            return np.where(before, 1, expit(x - 2))
        return before * 1.0 if self.care == "arms" and month else np.full(len(x), 0.5)

    def table(self, seed: int, always: int | None = None) -> pd.DataFrame:
        """A row for each month that a subject began. `weight` is the inverse of its true chance of being so seen."""
        rng, n, rows = np.random.default_rng(seed), self.subjects, []
        age, x, drug, present = rng.normal(60, 10, n).round(), rng.normal(size=n), np.zeros(n, dtype=bool), np.arange(n)
        of_loss, of_care = np.ones((2, n))
        for month in range(self.months):
            visit = rng.random(n) < (1 if self.recall is None or not month else np.where(drug, self.recall, 0.5))
            chance = np.where(visit, self.chance_of_drug(month, x, drug), drug)
            drug = rng.random(n) < (chance if always is None else always)
            loss = 0 * x if self.dropout is None else expit(-3 + self.dropout * drug * (1 + x))
            of_loss, of_care = of_loss / (1 - loss), of_care / np.where(drug, chance, 1 - chance).clip(min=1e-9)
            lost = rng.random(n) < loss
            hazard = 0.075 * np.exp(0.5 * x + (age - 60) / 40 + self.effect * drug) * (not self.scored)
            other = 0 * x if self.lethal is None else 0.02 * np.exp(self.lethal * drug)
            wait = rng.exponential(size=n) / (hazard + other + 1e-12)
            ends, is_event = (wait < 1) & ~lost, rng.random(n) * (hazard + other) < hazard
            columns = {"id": np.arange(n), "month": month, "age": age, "x": x.round(2), "drug": 1 * drug}
            columns |= {"visit": visit, "lost": lost, "event": ends & is_event, "other": ends & ~is_event}
            columns |= {"end": month + np.where(lost, 0, wait.clip(max=1)), "of_loss": of_loss, "of_care": of_care}
            columns["score"] = 5 + x + self.effect * drug + rng.normal(size=n)
            rows.append(pd.DataFrame(columns).iloc[present])
            present = present[~(lost | ends)[present]]
            x = 0.8 * x + rng.normal(0, 0.6, n)
        return pd.concat(rows).sort_values(["id", "month"], ignore_index=True)

    def read(self, table: pd.DataFrame) -> Trajectories:
        names = "id", "month", ["age", "x"], "drug"
        if self.scored:
            table = table.assign(over=table.other | (table.month == self.months - 1))
            return read_table(table, *names, "score", "over", censored="lost", minimise=True)
        last = {name: table.groupby("id")[name].transform("last") for name in ("event", "other", "end")}
        other = None if self.lethal is None else "other"
        visits = table.assign(**last)[table.visit]
        return read_survival(visits, *names, event="event", end="end", until=self.months, every=1, competing=other)

    def outcomes(self, table: pd.DataFrame) -> pd.Series:
        return table.score if self.scored else 1.0 * table.event

    def plain(self, table: pd.DataFrame, always: int | None) -> tuple[float, float]:
        """The mean total of those who stayed and followed, by their true weights, and its standard error."""
        by_subject = table.assign(total=self.outcomes(table), strayed=table.drug != always).groupby("id")
        last, sums = by_subject.last(), by_subject[["total", "strayed"]].sum()
        weights = ~last.lost * last.of_loss * (1 if always is None else (sums.strayed == 0) * last.of_care)
        value = np.average(sums.total, weights=weights)
        return value, float(np.linalg.norm(weights * (sums.total - value)) / weights.sum())


@cache
def true_value(study: Study, always: int | None = None) -> float:
    """Had nobody been lost."""
    table = replace(study, subjects=_TRUTH_SUBJECTS, dropout=None).table(0, always)
    return float(study.outcomes(table).sum() / _TRUTH_SUBJECTS)
