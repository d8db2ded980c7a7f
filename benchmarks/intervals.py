"""How often the intervals of `evaluate` and `assess` cover the truth, how wide they are, and what they claim."""

import argparse
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from joblib import Parallel, delayed

from benchmarks.cases import OUTSIDE, ROUGH, SMOOTH, Case
from benchmarks.outside import sepsis_file
from benchmarks.problems import problem
from benchmarks.quality import FIRST_SEED, print_row
from benchmarks.truth import Inert, Watched, true_logged_value, true_value
from ptlearn import Policy, PTLearning, Trajectories, assess
from ptlearn.envs import Simulator
from ptlearn.ope.choice import value_estimator

_MOST_STEPS = 20_000  # the largest logs are left out, for time
_SIMULATED = [case for case in ROUGH + SMOOTH if case.name != "digits"]  # a fixed set of images has no true value
_WHOLE = [
    *(case for case in OUTSIDE if case.q == "blocks" and case.gamma == 0.99 and case.subjects <= 1000),
    *(case for case in _SIMULATED if case.q == "blocks" and case.subjects * case.steps <= _MOST_STEPS),
]
_HIDDEN = [
    *(Case(f"hidden_{name}", 60, 40) for name in ("drug", "late_drug", "burden", "insulin")),
    *(Case(f"hidden_{name}", 100, 30) for name in ("responders", "tried_responders")),
]
# A case, and the learner's options.
COVERAGE = [
    *((case, {}) for case in _WHOLE + _HIDDEN),
    *((case, {"memory": True}) for case in _HIDDEN[:2] + _HIDDEN[-1:]),
]
CLAIMS = [
    (Case("sepsis_random", 1000, 20, gamma=0.99), {}),
    (Case("sepsis_physician", 1000, 20, gamma=0.99), {"fallback": False}),
    (Case("inert_toy", 25, 24), {}),
    (Case("inert_mobile", 60, 40), {}),
    (Case("mobile", 60, 40), {}),
    (Case("hidden_drug", 60, 40), {}),
]
_MOST_LOGS = 100
_FEWEST_LOGS = 10
_ROWS = {"coverage": 36_000, "claims": 60_000}  # in all of a problem's logs, so that a larger log gets fewer


def _simulator(case: Case) -> Simulator:
    env = problem(case.name.removeprefix("inert_"))
    return Inert(env) if case.name.startswith("inert_") else env


def _log(env: Simulator, case: Case, seed: int) -> Trajectories:
    """Every other log comes without its treatment probabilities."""
    torch.set_num_threads(1)
    data = env.log(case.subjects, case.steps, seed)
    return replace(data, propensities=None) if seed % 2 else data


def _evaluated(policy: Policy, env: Simulator, case: Case, seed: int) -> list[float]:
    """What `evaluate` gives, alone and with against="logged", from one set of models."""
    found = value_estimator(_log(env, case, seed)).compare(policy, None, case.gamma, [])
    return [*found.value, *found.gain]


def _assessed(options: dict[str, Any], env: Simulator, case: Case, seed: int) -> list[float]:
    """The gain, the true value of the policies that were judged, and whether their departures were flagged."""
    learner = Watched(gamma=case.gamma, seed=seed, **options)
    result = assess(learner, _log(env, case, seed))
    if isinstance(env, Inert):
        truth = np.nan
    else:
        truth = float(np.mean([true_value(policy, env, case.gamma, share=0.15) for policy in learner.fitted]))
    return [*result.gain, truth, "departures_did_worse" in dict(result.warnings)]


def _label(case: Case, options: dict[str, Any]) -> str:
    return ", ".join([str(case), *(f"{key}={str(value).lower()}" for key, value in options.items())])


def _summary(truth: Any, value: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[str]:
    covered = np.mean((lower <= truth) & (truth <= upper))
    return [f"{np.mean(truth):.3g}", f"{value.mean():.3g}", f"{covered:.0%}", f"{np.median(upper - lower):.3g}"]


def _coverage_row(case: Case, options: dict[str, Any], over_logs: Callable[..., np.ndarray]) -> list[str]:
    env = _simulator(case)
    policy = PTLearning(gamma=case.gamma, **options).fit(env.log(case.subjects, case.steps, FIRST_SEED - 1))
    truth = true_value(policy, env, case.gamma)
    found = over_logs(partial(_evaluated, policy), env, case)
    gain = _summary(truth - true_logged_value(env, case.gamma), *found[3:])
    return [str(found.shape[1]), *_summary(truth, *found[:3]), *gain, f"{np.mean(found[4] > 0):.0%}"]


def _claims_row(case: Case, options: dict[str, Any], over_logs: Callable[..., np.ndarray]) -> list[str]:
    env = _simulator(case)
    value, lower, upper, truth, flagged = over_logs(partial(_assessed, options), env, case)
    gain = 0.0 if isinstance(env, Inert) else truth - true_logged_value(env, case.gamma)
    shares = (f"{np.mean(each):.0%}" for each in (lower > 0, (upper < 0) | (flagged > 0)))
    return [str(len(value)), *_summary(gain, value, lower, upper), f"{np.max(upper - lower):.3g}", *shares]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, help="for every row; by default from 10 to 100, as their size allows")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--only", choices=["coverage", "claims"])
    parser.add_argument("--match", default="", help="only the rows whose label matches this regular expression")
    options = parser.parse_args()

    def over_logs(rows: int, task: Callable[..., list[float]], env: Simulator, case: Case) -> np.ndarray:
        affordable = min(max(rows // len(_log(env, case, options.first_seed)), _FEWEST_LOGS), _MOST_LOGS)
        seeds = options.first_seed + np.arange(options.logs or affordable)
        return np.array(Parallel(options.jobs)(delayed(task)(env, case, seed) for seed in seeds.tolist())).T

    figures = ["Estimate", "Covered", "Width"]
    tables = {
        "coverage": (COVERAGE, _coverage_row, ["True value", *figures, "True gain", *figures, "Gain found"]),
        "claims": (CLAIMS, _claims_row, ["True gain", *figures, "Widest", "Gain claimed", "Called harmful"]),
    }
    for name in [options.only] if options.only else tables:
        cases, row, columns = tables[name]
        print_row(["Problem", "Logs", *columns], header=True)
        for case, settings in cases:
            if re.search(options.match, _label(case, settings)) and (
                "sepsis" not in case.name or sepsis_file().exists()
            ):
                print_row([_label(case, settings), *row(case, settings, partial(over_logs, _ROWS[name]))])
        print()


if __name__ == "__main__":
    main()
