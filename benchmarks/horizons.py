"""The long-run average and the total of a stay: the policies, their intervals, and the warning of short sight."""

import argparse
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from benchmarks.problems import problem
from benchmarks.quality import FIRST_SEED, print_row
from benchmarks.slow import SLOW
from benchmarks.trials import TRIALS, backward_q_learning, by_stages
from ptlearn import Policy, PTLearning, Trajectories, assess
from ptlearn.data.actions import TargetPolicy
from ptlearn.envs import Simulator
from ptlearn.evaluation.rollout import rollout

_QUICK = ("toy", "glucose12", "dosing", "mobile")
_SETTLING, _SCORED = 300, 150  # steps


def long_run(behaviour: TargetPolicy, env: Simulator, subjects: int = 300) -> float:
    """The reward per step, once the start has worn off."""
    played = env.play(behaviour, subjects, _SETTLING + _SCORED, np.random.default_rng(0))
    return float(np.mean([step.rewards.mean() for step in played][_SETTLING:]))


def total(behaviour: TargetPolicy, env: Simulator, subjects: int = 20_000) -> float:
    return rollout(behaviour, env, subjects).episode_return


def _simulator(name: str) -> Any:
    return SLOW[name]() if name in SLOW else TRIALS.get(name) or problem(name)


def _in_parallel(task: Callable[..., Any], cases: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
    return Parallel(-1, return_as="generator")(delayed(task)(*case) for case in cases)


def _average_row(name: str, seeds: range) -> list[object]:
    env = _simulator(name)
    logs = [env.log(100, 40, seed) for seed in seeds]
    short = long_run(PTLearning().fit(logs[0]).probabilities, env)
    far = np.array([long_run(PTLearning(gamma="average").fit(log).probabilities, env) for log in logs])
    care, best = long_run(env.logging_policy, env), long_run(env.optimum, env) if name in SLOW else short
    shares = (far - care) / (best - care)
    scores = (f"{each:.2f}" for each in (care, short, far.mean(), best))
    return [name, *scores, f"{shares.mean():.0%}", f"{shares.min():.0%}"]


def averages(names: Sequence[str], seeds: range) -> None:
    print(f"Reward per step over steps {_SETTLING + 1} to {_SETTLING + _SCORED}, from logs of 100 x 40:\n")
    print_row(["Problem", "Logged care", "gamma=0.9", "average", "Best", "Of the way", "At worst"], header=True)
    for row in _in_parallel(_average_row, product(names or SLOW, [seeds])):
        print_row(row)


def _trial_row(name: str, subjects: int, seeds: range) -> list[object]:
    env = _simulator(name)
    logs = [env.log(subjects, env.horizon, seed) for seed in seeds]
    rival = np.mean([total(backward_q_learning(log), env) for log in logs])
    own = np.mean([total(PTLearning(gamma=1).fit(by_stages(log)).probabilities, env) for log in logs])
    care = total(env.logging_policy, env)
    scores = (f"{each:z.3f}" for each in (care, rival, own))
    return [name, subjects, *scores, f"{(own - care) / (rival - care):.0%}"]


def trials(names: Sequence[str], seeds: range) -> None:
    print_row(["Trial", "Subjects", "At random", "Backward Q-learning", "gamma=1", "Of its gain"], header=True)
    for row in _in_parallel(_trial_row, product(names or TRIALS, (200, 1000), [seeds])):
        print_row(row)


@dataclass(kw_only=True)
class _Recording(PTLearning):
    policies: list[Policy] = field(default_factory=list)

    def fit(self, data: Trajectories, *arguments: Any, **options: Any) -> Policy:
        self.policies.append(super().fit(data, *arguments, **options))
        return self.policies[-1]


def _coverage_row(name: str, seeds: range) -> list[object]:
    """The truth behind an assessment is the mean value of its folds' policies."""
    env, ends = _simulator(name), name in TRIALS
    score = total if ends else long_run
    care = score(env.logging_policy, env, 5000)
    rows = []
    for seed in seeds:
        learner = _Recording(gamma=1 if ends else "average")
        result = assess(learner, env.log(200 if ends else 50, 40, seed))
        own = np.mean([score(policy.probabilities, env, 5000 if ends else 100) for policy in learner.policies])
        pairs = (result.learned, own), (result.logged, care), (result.gain, own - care)
        held = [estimate.lower <= truth <= estimate.upper for estimate, truth in pairs]
        rows.append([*held, result.gain.lower > 0, own - care, (result.gain.upper - result.gain.lower) / 2])
    table = np.array(rows, dtype=float)
    counts, sizes = table[:, :4].sum(0).astype(int), np.median(table[:, 4:], 0)
    return [name, len(seeds), *counts, *(f"{each:.2f}" for each in sizes)]


def coverage(names: Sequence[str], seeds: range) -> None:
    print("Intervals that held the truth, from 200 subjects or 50 x 40. The last two columns are medians.\n")
    print_row(["Problem", "Logs", "Value", "Logged care", "Gain", "Claims", "True gain", "Half-width"], header=True)
    for row in _in_parallel(_coverage_row, product(names or [*SLOW, *_QUICK, *TRIALS], [seeds])):
        print_row(row)


def _is_warned(name: str, size: tuple[int, int], seed: int) -> bool:
    return "short_sighted" in dict(PTLearning().fit(_simulator(name).log(*size, seed)).warnings)


def warnings(names: Sequence[str], seeds: range) -> None:
    print_row(["Problems", "Fits at gamma 0.9", "Warned of `short_sighted`"], header=True)
    groups = {name: [name] for name in names} or {"the slow ones": list(SLOW), ", ".join(_QUICK): list(_QUICK)}
    for label, group in groups.items():
        warned = list(_in_parallel(_is_warned, product(group, [(25, 24), (100, 36)], seeds)))
        print_row([label, len(warned), sum(warned)])


def main() -> None:
    tables = {each.__name__: each for each in (averages, trials, coverage, warnings)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--problems", nargs="+", default=[])
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options = parser.parse_args()
    for name in options.tables:
        tables[name](options.problems, range(options.first_seed, options.first_seed + options.seeds))
        print()


if __name__ == "__main__":
    main()
