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
from ptlearn import DataError, Policy, PTLearning, read_cgm
from ptlearn.glucose.insulin import glycaemic_reward

_LOGGED_DAYS = 42
_NEW_LIVES, _NEW_DAYS = 8, 5
_SETTLING = 24 * 60 // READING_MINUTES  # readings of each new life's first day, which starts at rest and is not scored
_FIRST_SEED = 200  # settings were chosen on lower ones
_LARGEST_ERROR = 1  # mg/dL between our steps and simglucose's
_ADULTS = [f"adult#{k:03}" for k in range(4, 11)]


class Case(NamedTuple):
    people: Sequence[str] = _ADULTS
    habits: str = "too little"
    stated: float = 1  # times the person's own correction factor
    reader: Mapping[str, Any] = {}
    memory: bool = False


CASES = {
    "adults": Case(),
    "adolescents": Case([f"adolescent#{k:03}" for k in range(1, 11)]),
    "children": Case([f"child#{k:03}" for k in range(1, 11)]),
    "careful adults": Case(habits="careful"),
    "adults who overdose": Case(habits="too much"),
    "sensitivity x 1/2": Case(stated=1 / 2),
    "sensitivity x 2/3": Case(stated=2 / 3),
    "sensitivity x 4/3": Case(stated=4 / 3),
    "sensitivity x 2": Case(stated=2),
    "memory": Case(memory=True),
    "14 doses": Case(reader={"doses": 14}),
    "2 doses": Case(reader={"doses": 2}),
    "paper's state": Case(reader={"extras": []}),
    "paper's state, memory": Case(reader={"extras": []}, memory=True),
}


class Advisers:
    """Each policy advises its own block of new lives, and keeps their pasts."""

    def __init__(self, policies: Sequence[Policy]) -> None:
        self.policies = policies
        self.pasts = [policy.first_past(_NEW_LIVES) for policy in policies]
        self.last: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def __call__(self, states: pd.DataFrame) -> np.ndarray:
        doses = np.zeros(len(states))
        for k, policy in enumerate(self.policies):
            block = slice(k * _NEW_LIVES, (k + 1) * _NEW_LIVES)
            own = states[policy.state_names].to_numpy()[block]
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
                print(f"{name}, {person}: refused. {error}")
                continue
            policies[name, person] = PTLearning(memory=case.memory).fit(data)
    return policies


def live_new_days(cases: Mapping[str, Case], policies: Mapping[tuple[str, str], Policy]) -> pd.DataFrame:
    """Percent of time, by the true glucose. Each life is lived twice: under the policy, and under own care."""
    seeds = range(_FIRST_SEED + 1, _FIRST_SEED + 1 + _NEW_LIVES)
    advised = [Life(person, cases[name].habits, seed, advised=True) for name, person in policies for seed in seeds]
    by_hand = [life._replace(advised=False) for life in advised]
    distinct = list(dict.fromkeys(by_hand))
    glucose = live(advised + distinct, _NEW_DAYS, Advisers(list(policies.values()))).glucose[_SETTLING:]
    paired = np.array([range(len(advised)), [len(advised) + distinct.index(life) for life in by_hand]])
    in_range, low = (
        100 * mask.mean(0)[paired].reshape(2, len(policies), _NEW_LIVES)
        for mask in ((glucose >= 70) & (glucose <= 180), glucose < 70)
    )
    changes = in_range[0] - in_range[1]
    columns = {
        "in range, own care": in_range[1].mean(1),
        "in range, policy": in_range[0].mean(1),
        "change": changes.mean(1),
        "its standard error": changes.std(1, ddof=1) / np.sqrt(_NEW_LIVES),
        "low, own care": low[1].mean(1),
        "low, policy": low[0].mean(1),
        "warned": [any(each.kind == "worse_in_replay" for each in policy.warnings) for policy in policies.values()],
    }
    return pd.DataFrame(columns, pd.MultiIndex.from_tuples(list(policies), names=["case", "person"]))


def summarise(people: pd.DataFrame) -> pd.DataFrame:
    by_case = people.assign(more_lows=people["low, policy"] - people["low, own care"]).groupby("case", sort=False)
    means = by_case[["in range, own care", "in range, policy", "change", "low, own care", "low, policy"]].mean()
    extremes = {"worst change": by_case["change"].min(), "largest rise in lows": by_case["more_lows"].max()}
    return means.assign(**extremes, people=by_case.size(), warned=by_case["warned"].sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    cases = {name: CASES[name] for name in parser.parse_args().cases}
    error = max(map(largest_error, ("adult#001", "child#008")))
    print(f"The simulator is within {error:.2f} mg/dL of simglucose's own solver.")
    if error > _LARGEST_ERROR:
        raise SystemExit("That is too far. Is simglucose 0.2.11 installed?")
    with tempfile.TemporaryDirectory() as folder:
        people = live_new_days(cases, fit_policies(cases, Path(folder)))
    print(people.round(1).to_string(), summarise(people).round(1).to_string(), sep="\n\n")


if __name__ == "__main__":
    main()
