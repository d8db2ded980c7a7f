"""Networks from scratch and with no fallback, beside their peers, on seeds that they were not tuned on."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from benchmarks.cases import Case, anchors, score
from benchmarks.peers import d3rlpy_fit
from benchmarks.problems import problem
from benchmarks.quality import FIRST_SEED, print_row
from benchmarks.wide import logistic_for_each_action
from ptlearn import CQL, IQL, BehaviourCloning, FittedQ, PTLearning, Trajectories, solvers

Fit = Callable[[Trajectories, float, int], Any]

GLUCOSE = Case("glucose12", 100, 36)
DIGITS = Case("digits", 1300, 1)
LONG = [
    Case("sepsis_random", 300, 20, gamma=0.99),
    *(Case(name, 40, 500, gamma=0.99) for name in ("cartpole", "acrobot")),
]


def ours(kind: Any, **settings: Any) -> Fit:
    return lambda data, gamma, seed: kind(gamma=gamma, seed=seed, **settings).fit(data)


def theirs(name: str) -> Fit:
    return lambda data, gamma, seed: d3rlpy_fit(name, data, gamma, seed)[0]


FITS: dict[str, Fit] = {
    "q=mlp": ours(PTLearning, q="mlp", fallback=False),
    "preset=neural": ours(
        PTLearning,
        lambda_=0.1,
        q="mlp",
        psi="sigmoid",
        fallback=False,
        solver=solvers.Adam(pairs="within", bandwidth=2.0),
    ),
    "CQL": ours(CQL),
    "IQL": ours(IQL),
    "FittedQ": ours(FittedQ),
    "BehaviourCloning": ours(BehaviourCloning),
    "logistic": lambda data, gamma, seed: logistic_for_each_action(data),
    **{f"d3rlpy {name}": theirs(name) for name in ("DiscreteCQL", "DiscreteBCQ")},
}
ROWS: list[tuple[str, Case, int]] = [
    ("q=mlp", GLUCOSE, 6),
    ("q=mlp", Case("glucose12", 25, 24), 6),
    ("q=mlp", Case("glucose12", 1000, 36), 2),
    ("preset=neural", GLUCOSE, 3),
    ("preset=neural", Case("glucose12", 5000, 36), 1),
    ("q=mlp", Case("thresholds", 100, 30), 4),
    ("q=mlp", Case("thresholds", 1000, 30), 1),
    *((name, DIGITS, 2) for name in ("q=mlp", "logistic")),
    ("q=mlp", Case("dense", 10_000, 1), 1),
    *(("q=mlp", case, 2) for case in LONG),
    *((name, GLUCOSE, 1) for name in ("CQL", "IQL", "FittedQ", "BehaviourCloning")),
    *((f"d3rlpy Discrete{name}", case, 1) for case in (GLUCOSE, *LONG) for name in ("CQL", "BCQ")),
]


def measure(name: str, case: Case, seed: int) -> tuple[float, float]:
    env = problem(case.name)
    data = env.log(case.subjects, case.steps, seed)
    started = time.perf_counter()
    policy = FITS[name](data, case.gamma, seed)
    seconds = time.perf_counter() - started
    return score(policy, env, case), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the rows whose learner or problem holds this text")
    options = parser.parse_args()
    torch.set_num_threads(1)
    print_row(["Learner", "Problem", "Seeds", "Mean", "Worst", "Points", "Seconds"], header=True)
    for name, case, seeds in (row for row in ROWS if options.only in f"{row[0]} {row[1]}"):
        scores, seconds = np.array([measure(name, case, FIRST_SEED + k) for k in range(seeds)]).T
        logged, best = anchors(case)
        points = 100 * (scores.mean() - logged) / (best - logged)
        print_row(
            [
                name,
                case,
                seeds,
                f"{scores.mean():.3g}",
                f"{scores.min():.3g}",
                f"{points:z.0f}",
                f"{seconds.mean():.0f}",
            ]
        )


if __name__ == "__main__":
    main()
