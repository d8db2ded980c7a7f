"""A person who doses by hand, their files, the reader, the fit, and then new days lived under the policy."""

import argparse
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.insulin.bodies import largest_error, parameters
from benchmarks.insulin.lives import READING_MINUTES, Life, live, write_files
from benchmarks.quality import print_row
from ptlearn import DataError, Policy, PTLearning, read_cgm
from ptlearn.glucose.dosers import calculator_of
from ptlearn.glucose.insulin import glycaemic_reward

_LOGGED_DAYS = 42
_NEW_LIVES, _NEW_DAYS = 8, 5
_SETTLING = 24 * 60 // READING_MINUTES  # readings of each new life's first day, which starts at rest and is not scored
_FIRST_SEED = 200  # settings were chosen on lower ones
_LARGEST_ERROR = 1  # mg/dL between our steps and simglucose's
_ADULTS, _ADOLESCENTS, _CHILDREN = ([f"{age}#{k:03}" for k in range(4, 11)] for age in ("adult", "adolescent", "child"))
_ADJUST = {"adjust": True}


class Case(NamedTuple):
    people: Sequence[str] = _ADULTS
    habits: str = "too little"
    stated: float = 1  # times the person's own correction factor
    reader: Mapping[str, Any] = {}
    memory: bool = False
    learner: bool = True  # if not, the policy's calculator advises alone

    @property
    def adjusts(self) -> bool:
        return bool(self.reader.get("adjust"))


_AGES = {"adults": _ADULTS, "adolescents": _ADOLESCENTS, "children": _CHILDREN}
_EVERYONE = [*_ADULTS, *_ADOLESCENTS, *_CHILDREN]
CASES = {
    **{f"adjusting: {age}": Case(people, reader=_ADJUST) for age, people in _AGES.items()},
    **{f"its calculator alone: {age}": Case(people, reader=_ADJUST, learner=False) for age, people in _AGES.items()},
    "adjusting: careful, all ages": Case(_EVERYONE, "careful", reader=_ADJUST),
    "adjusting: adults who overdose": Case(habits="too much", reader=_ADJUST),
    "adjusting: sensitivity x 2/3, all ages": Case(_EVERYONE, stated=2 / 3, reader=_ADJUST),
    "adjusting: sensitivity x 4/3, all ages": Case(_EVERYONE, stated=4 / 3, reader=_ADJUST),
    **{f"replacing: {age}": Case(people) for age, people in _AGES.items()},
    "replacing: careful adults": Case(habits="careful"),
    "replacing: adults, sensitivity x 2/3": Case(stated=2 / 3),
    "replacing: adults, sensitivity x 4/3": Case(stated=4 / 3),
    "replacing: adults, the paper's state": Case(reader={"extras": []}),
    "replacing: the same with memory": Case(reader={"extras": []}, memory=True),
}


class Advisers:
    """Each policy advises its own block of new lives, and keeps their pasts."""

    def __init__(self, policies: Sequence[Policy], learners: Sequence[bool]) -> None:
        self.policies, self.learners = policies, learners
        self.pasts = [policy.first_past(_NEW_LIVES) for policy in policies]
        self.last: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def __call__(self, states: pd.DataFrame) -> np.ndarray:
        doses = np.zeros(len(states))
        for k, policy in enumerate(self.policies):
            block = slice(k * _NEW_LIVES, (k + 1) * _NEW_LIVES)
            own = states[policy.state_names].to_numpy()[block]
            if policy.conventions.planned:
                advise = policy.dose if self.learners[k] else calculator_of(policy, policy.state_names)
                doses[block] = advise(own) if advise else np.nan
                continue
            if k in self.last:
                rewards = glycaemic_reward(states["glucose"].to_numpy()[block])
                self.pasts[k] = policy.remember(self.pasts[k], *self.last[k], rewards)
            levels = policy.recommend(own, past=self.pasts[k])
            self.last[k] = own, levels
            doses[block] = np.array(policy.action_amounts)[levels]
        return doses


def fit_policies(cases: Mapping[str, Case], folder: Path) -> dict[tuple[str, str], Policy]:
    """By case and person."""
    wanted = (Life(person, case.habits, _FIRST_SEED) for case in cases.values() for person in case.people)
    lives = list(dict.fromkeys(wanted))
    record = live(lives, _LOGGED_DAYS)
    files = {life[:2]: write_files(record, k, folder / str(k)) for k, life in enumerate(lives)}
    factors = parameters("Quest")["CF"]
    policies = {}
    for name, case in cases.items():
        for person in case.people:
            glucose, bolus, meals = files[person, case.habits]
            try:
                data = read_cgm(glucose, bolus, meals, sensitivity=case.stated * factors[person], **case.reader)
            except DataError as error:
                print(f"{name}, {person}: refused. {error}\n")
                continue
            policies[name, person] = PTLearning(memory=case.memory).fit(data)
    return policies


def live_new_days(cases: Mapping[str, Case], policies: Mapping[tuple[str, str], Policy]) -> pd.DataFrame:
    """Percent of time, by the true glucose. Each life is lived twice: under the policy, and under own care."""
    seeds = range(_FIRST_SEED + 1, _FIRST_SEED + 1 + _NEW_LIVES)
    advised = [
        Life(person, cases[name].habits, seed, True, cases[name].adjusts) for name, person in policies for seed in seeds
    ]
    by_hand = [Life(*life[:3]) for life in advised]
    advisers = Advisers(list(policies.values()), [cases[name].learner for name, _ in policies])
    distinct = list(dict.fromkeys(by_hand))
    glucose = live(advised + distinct, _NEW_DAYS, advisers).glucose[_SETTLING:]
    paired = np.array([range(len(advised)), [len(advised) + distinct.index(life) for life in by_hand]])
    in_range, low = (
        100 * mask.mean(0)[paired].reshape(2, len(policies), _NEW_LIVES)
        for mask in ((glucose >= 70) & (glucose <= 180), glucose < 70)
    )
    changes = in_range[0] - in_range[1]
    columns = {
        "in range, own care": in_range[1].mean(1),
        "change": changes.mean(1),
        "its standard error": changes.std(1, ddof=1) / np.sqrt(_NEW_LIVES),
        "low, own care": low[1].mean(1),
        "low, policy": low[0].mean(1),
    }
    return pd.DataFrame(columns, pd.MultiIndex.from_tuples(list(policies), names=["case", "person"]))


def print_summary(people: pd.DataFrame) -> None:
    """A loss is clear if it exceeds two of that person's standard errors."""
    columns = ["In range, own care", "Change", "Worst", "Clear losses", "Below 70, own care", "Change", "Largest rise"]
    print_row(["Case", "People", *columns], header=True)
    for name, rows in people.groupby("case", sort=False):
        lows, losses = rows["low, policy"] - rows["low, own care"], rows["change"] < -2 * rows["its standard error"]
        in_range = rows["in range, own care"].mean(), rows["change"].mean(), rows["change"].min()
        below = rows["low, own care"].mean(), lows.mean(), lows.max()
        print_row([name, len(rows), *(f"{x:z.1f}" for x in in_range), losses.sum(), *(f"{x:z.1f}" for x in below)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    cases = {name: CASES[name] for name in parser.parse_args().cases}
    error = max(map(largest_error, ("adult#001", "child#008")))
    print(f"The simulator is within {error:.2f} mg/dL of simglucose's own solver.\n")
    if error > _LARGEST_ERROR:
        raise SystemExit("That is too far. Is simglucose 0.2.11 installed?")
    with tempfile.TemporaryDirectory() as folder:
        people = live_new_days(cases, fit_policies(cases, Path(folder)))
    print_summary(people)


if __name__ == "__main__":
    main()
