"""Policy quality of one default on every problem, over seeds that it was not tuned on (tuning used 0 to 15)."""

import argparse
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from joblib import Parallel, delayed

from benchmarks.cases import CASES, Case, anchors, score
from benchmarks.outside import sepsis_file
from benchmarks.problems import problem
from ptlearn import Policy, PTLearning, Trajectories

FIRST_SEED = 100
_RIVALS = ("boosted", "extra trees", "copy")
_ROWS_FOR_ALL_SEEDS = 4000  # a larger log gets fewer seeds, in proportion
_MOST_PAIRS = 400_000  # of a state and an action, beyond which fitted Q-iteration takes many minutes


def _simulator(case: Case) -> Any:
    return problem(case.name.removeprefix("expert_"))


def fitted(data: Trajectories, settings: dict[str, Any]) -> Policy:
    """On one thread. A setting with a dotted name replaces that part of the package."""
    torch.set_num_threads(1)
    with ExitStack() as stack:
        for name in (name for name in settings if "." in name):
            stack.enter_context(patch(f"ptlearn.{name}", settings[name]))
        return PTLearning(**{name: value for name, value in settings.items() if "." not in name}).fit(data)


def _fit_and_score(case: Case, data: Trajectories, seed: int, settings: dict[str, Any]) -> tuple[float, float]:
    started = time.perf_counter()
    policy = fitted(data, {"gamma": case.gamma, "q": case.q, "seed": seed, **settings})
    seconds = time.perf_counter() - started
    return score(policy, _simulator(case), case), seconds


def _log(case: Case, seed: int) -> Trajectories:
    return problem(case.name).log(case.subjects, case.steps, seed)


def measure(case: Case, seeds: int, **settings: Any) -> tuple[np.ndarray, np.ndarray]:
    """Scores and fit times, one for each seed."""
    jobs = (delayed(_fit_and_score)(case, _log(case, s), s, settings) for s in range(FIRST_SEED, FIRST_SEED + seeds))
    scores, seconds = np.array(Parallel(n_jobs=-1)(jobs)).T
    return scores, seconds


def _rival_score(name: str, case: Case, seed: int) -> float:
    from benchmarks.rivals import RIVALS  # keeps the tree libraries out of the benchmarks of speed

    data = _log(case, seed)
    if name != "copy" and len(data) * len(data.action_labels) > _MOST_PAIRS:
        return np.nan
    return score(RIVALS[name](data, case.gamma, seed), _simulator(case), case)


def rival_scores(case: Case, seeds: int) -> np.ndarray:
    """The mean of each rival."""
    jobs = (delayed(_rival_score)(name, case, FIRST_SEED + k) for name in _RIVALS for k in range(seeds))
    return np.reshape(Parallel(n_jobs=-1)(jobs), (len(_RIVALS), seeds)).mean(1)


def share_of_the_way(case: Case, scores: np.ndarray) -> np.ndarray:
    logged, best = anchors(case)
    return 100 * (scores - logged) / (best - logged)


def print_row(cells: Sequence[object], header: bool = False) -> None:
    print("| " + " | ".join(map(str, cells)) + " |" + ("\n" + "|---" * len(cells) + "|") * header, flush=True)


def _as_points(shares: Iterable[float]) -> list[str]:
    return ["" if np.isnan(each) else f"{each:z.0f}" for each in shares]


def _own_cells(case: Case, most_seeds: int) -> list[object]:
    cost = len(_log(case, FIRST_SEED)) * (1 if case.q == "blocks" else 2) / _ROWS_FOR_ALL_SEEDS
    seeds = min(most_seeds, max(2, 2 * round(most_seeds / cost / 2)))
    scores, _ = measure(case, seeds)
    shares = share_of_the_way(case, scores)
    figures = (*anchors(case), scores.mean(), scores.min())
    points = _as_points([shares.mean(), shares.min()])
    return [seeds, *(f"{each:.0f}" if abs(each) >= 100 else f"{each:#.3g}" for each in figures), *points]


def _row(case: Case, most_seeds: int, rival_seeds: int) -> list[object]:
    own = _own_cells(case, most_seeds) if most_seeds else []
    rivals = share_of_the_way(case, rival_scores(case, rival_seeds)) if rival_seeds else ()
    return [case, *own, *_as_points(rivals)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="fewer for the large logs; 0 leaves ptlearn out")
    parser.add_argument("--rival-seeds", type=int, default=1, help="0 leaves the rivals out")
    parser.add_argument("--only", default="", help="run the cases whose name holds this text")
    options = parser.parse_args()
    titles = ["Seeds", "Logged", "Reference", "Mean", "Worst", "Points", "Worst"] if options.seeds else []
    titles += [name.capitalize() for name in _RIVALS if options.rival_seeds]
    print_row(["Problem", *titles], header=True)
    for case in (case for case in CASES if options.only in str(case)):
        if case.name.startswith("sepsis") and not sepsis_file().is_file():
            print_row([case, "needs PTLEARN_TEST_DATA"])
        else:
            print_row(_row(case, options.seeds, options.rival_seeds))


if __name__ == "__main__":
    main()
