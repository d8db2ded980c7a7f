"""Time and memory, beside d3rlpy. Each measurement has a new process, so that its peak memory is its own."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.downloads import libreview, make_log
from benchmarks.peers import d3rlpy_fit
from benchmarks.quality import FIRST_SEED, print_row
from ptlearn import PTLearning, assess, read_export, rollout
from ptlearn.envs import Dosing, Glucose12, IntensiveCare


def default_fit(subjects: int, steps: int, seed: int = FIRST_SEED, q: str = "blocks") -> tuple[float, float]:
    data = Glucose12().log(subjects, steps, seed)
    started = time.perf_counter()
    policy = PTLearning(q=q, seed=seed).fit(data)
    return time.perf_counter() - started, rollout(policy, Glucose12()).utility


def cql_fit(subjects: int, steps: int, seed: int) -> tuple[float, float]:
    policy, seconds = d3rlpy_fit("DiscreteCQL", Glucose12().log(subjects, steps, seed), 0.9, seed)
    return seconds, rollout(policy, Glucose12()).utility


def dosing_fit(continuous: bool, seed: int) -> tuple[float, float]:
    data = (Dosing().log_doses if continuous else Dosing().log)(100, 36, seed)
    started = time.perf_counter()
    policy = PTLearning(seed=seed).fit(data)
    return time.perf_counter() - started, rollout(policy, Dosing()).utility


def verdict() -> tuple[float, float]:
    data = Glucose12().log(100, 36, FIRST_SEED)
    started = time.perf_counter()
    assess(PTLearning(), data)
    return time.perf_counter() - started, np.nan


def download_verdict() -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = libreview(make_log(90), Path(folder))
        started = time.perf_counter()
        assess(PTLearning(), read_export(path, sensitivity=40, adjust=True))
    return time.perf_counter() - started, np.nan


def wide_fit() -> tuple[float, float]:
    data = IntensiveCare().log(4500, 60, FIRST_SEED)
    started = time.perf_counter()
    policy = PTLearning(gamma=0.99).fit(data)
    return time.perf_counter() - started, rollout(policy, IntensiveCare()).episode_return


def prediction() -> tuple[float, float]:
    policy, states = PTLearning().fit(Glucose12().log(seed=FIRST_SEED)), Glucose12().log(2500, 40).states
    started = time.perf_counter()
    policy.probabilities(states)
    return time.perf_counter() - started, np.nan


def whole_command(*arguments: str) -> float:
    """The wall time, in a scratch folder. A first run compiles ptlearn, as pip has done torch."""
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        subprocess.run([sys.executable, *arguments], cwd=folder, env=variables, check=True, capture_output=True)
        return time.perf_counter() - started


def _with_peak_memory(task: Callable[..., tuple[float, float]], *arguments: Any) -> tuple[float, float, float]:
    return *task(*arguments), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def report(name: str, task: Callable[..., tuple[float, float]], *runs: tuple[Any, ...]) -> float:
    results = []
    for arguments in runs or [()]:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            results.append(pool.submit(_with_peak_memory, task, *arguments).result())
    seconds, scores, memory = np.array(results).T
    spread = f" ({seconds.min():.2f} to {seconds.max():.2f})" if len(runs) > 1 else ""
    score = "" if np.isnan(scores).any() else f"{scores.mean():.2f}"
    print_row([name, f"{seconds.mean():.2f}{spread}", f"{memory.max():.2f}", score])
    return float(seconds.mean())


def main() -> None:
    print_row(["Task", "Seconds", "Peak GB", "Score"], header=True)
    runs = [(100, 36, FIRST_SEED + k) for k in range(3)]
    ours = report("glucose12, 3,600 transitions", default_fit, *runs)
    deep = report("the same, q=mlp", default_fit, *((*run, "mlp") for run in runs))
    theirs = report("the same, d3rlpy DiscreteCQL", cql_fit, *runs) if find_spec("d3rlpy") else None
    report("the same, assess", verdict, (), (), ())
    for name, continuous in (("dosing, 3,600 transitions of cautious care", False), ("the same, continuous", True)):
        report(name, dosing_fit, *((continuous, seed) for *_, seed in runs))
    report("a 90-day download, adjusted, to its verdict", download_verdict, (), (), ())
    report("glucose12, as many transitions", default_fit, *((90, 24, seed) for *_, seed in runs))
    for subjects, steps in ((1000, 36), (9000, 40)):
        report(f"glucose12, {subjects * steps:,} transitions", default_fit, (subjects, steps))
    report("glucose12, 300,000 transitions, q=mlp", default_fit, (7500, 40, FIRST_SEED, "mlp"))
    report("icu, 4,500 stays", wide_fit)
    report("probabilities for 100,000 glucose12 states", prediction)
    script = str(Path(__file__).parent.parent / "scripts" / "train.py")
    commands = (script, "env=glucose12", "lambda=0.1"), ("-c", "import torch")
    # In turn, since a shared machine's speed drifts.
    command, importing = np.median([[whole_command(*each) for each in commands] for _ in range(7)], 0)
    print_row(["the whole of make train", f"{command:.2f}", "", ""])
    print_row(["import torch", f"{importing:.2f}", "", ""])
    print(f"\nThe whole of make train takes {command / importing:.1f} times as long as importing torch.")
    if theirs:
        print(f"\n{theirs / ours:.0f} times as fast as d3rlpy, and {theirs / deep:.1f} times with q=mlp.")
    else:
        print("\nd3rlpy is not installed: run make bench.")


if __name__ == "__main__":
    main()
