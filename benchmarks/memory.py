"""What memory gains where the state lacks something, and what it and its warning cost where the state is complete."""

import argparse
import time

import numpy as np
import torch
from joblib import Parallel, delayed

from benchmarks.cases import CASES, Case
from benchmarks.hidden import Hidden
from benchmarks.problems import problem
from benchmarks.quality import FIRST_SEED, print_row
from ptlearn import Policy, PTLearning, rollout
from ptlearn.data.actions import TargetPolicy
from ptlearn.data.trajectories import in_content_order
from ptlearn.envs import GymSimulator, Simulator
from ptlearn.history.memory.search import choose_memory

HIDDEN_CASES = [
    Case("hidden_insulin", 100, 40),
    Case("hidden_insulin", 25, 24),
    Case("hidden_drug", 60, 40),
    Case("hidden_late_drug", 100, 40),
    Case("hidden_chemotherapy", 100, 40),
    Case("hidden_responders", 100, 30),
    Case("hidden_tried_responders", 100, 30),
    Case("hidden_glucose12", 100, 36),
    Case("hidden_speeds", 200, 200, gamma=0.99),
]
_MOST_SUBJECTS = 600  # the search reads 4,000 rows, however many there are


def _score(policy: Policy | TargetPolicy, env: Simulator, whole: Simulator) -> float:
    if isinstance(whole, GymSimulator):
        return rollout(policy, env, 30).episode_return
    return rollout(policy, env, 500).utility


def _scores(case: Case, seed: int) -> list[float]:
    """Of the care, of knowing the whole state, and of the default without and with memory; and whether it warned."""
    torch.set_num_threads(1)
    env = problem(case.name)
    assert isinstance(env, Hidden)
    whole = env.whole
    size = case.subjects, case.steps, seed
    knowing = getattr(whole, "optimum", None) or PTLearning(gamma=case.gamma, seed=seed).fit(whole.log(*size))
    fits = [PTLearning(gamma=case.gamma, seed=seed, memory=memory).fit(env.log(*size)) for memory in (False, True)]
    anchors = [_score(each, whole, whole) for each in (whole.logging_policy, knowing)]
    return [*anchors, *(_score(each, env, whole) for each in fits), "not_markov" in dict(fits[0].warnings)]


def _findings(case: Case, seed: int) -> tuple[bool, bool, float]:
    """Whether a complete state gets the warning, whether it gets a memory when one is wanted, and the search's time."""
    torch.set_num_threads(1)
    data = in_content_order(problem(case.name).log(case.subjects, case.steps, seed))
    started = time.perf_counter()
    remembers = bool(len(choose_memory(data, wanted=True)))
    seconds = time.perf_counter() - started
    return remembers and bool(len(choose_memory(data))), remembers, seconds


def print_gains(seeds: range, jobs: int) -> None:
    titles = ["Logged care", "Whole state", "No memory", "Memory", "Points", "Worst", "Warned"]
    print_row(["Problem", *titles], header=True)
    for case in HIDDEN_CASES:
        scores = np.array(Parallel(jobs)(delayed(_scores)(case, seed) for seed in seeds))
        care, knowing, _, _, warned = scores.mean(0)
        points = 100 * (scores[:, 3] - care) / (knowing - care)
        means = (f"{each:#.3g}" for each in scores.mean(0)[:4])
        print_row([case, *means, f"{points.mean():.0f}", f"{points.min():.0f}", f"{warned:.0%}"])


def print_false_alarms(seeds: range, jobs: int) -> None:
    """A problem has a row of its own only if it raised one."""
    print()
    print_row(["Complete state", "Warned", "Given a memory", "Median seconds"], header=True)
    everything = []
    for case in dict.fromkeys(Case(case.name, min(case.subjects, _MOST_SUBJECTS), case.steps) for case in CASES):
        found = np.array(Parallel(jobs)(delayed(_findings)(case, seed) for seed in seeds))
        everything.append(found)
        if found[:, :2].any():
            print_row([case, *found[:, :2].sum(0).astype(int), f"{np.median(found[:, 2]):.2f}"])
    found = np.concatenate(everything)
    print_row([f"All {len(found)} logs", *found[:, :2].sum(0).astype(int), f"{np.median(found[:, 2]):.2f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=6, help="for each problem with hidden columns")
    parser.add_argument("--logs", type=int, default=20, help="for each problem with a complete state")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    if options.seeds:
        print_gains(range(options.first_seed, options.first_seed + options.seeds), options.jobs)
    if options.logs:
        print_false_alarms(range(options.first_seed, options.first_seed + options.logs), options.jobs)


if __name__ == "__main__":
    main()
