"""Backup treatments on glucose12: the utility that is kept when the first choice is unavailable on some steps."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments import report
from experiments.jobs import Rows, command_line, count, run_all, seeds
from experiments.methods import learners, utility
from ptlearn import Policy
from ptlearn.data.actions import TargetPolicy
from ptlearn.envs import Glucose12
from ptlearn.learners.base import Learner

_SHARES = (0.0, 0.1, 0.25, 0.5, 1.0)


def with_shortages(policy: Policy, share: float, backup: str, seed: int) -> TargetPolicy:
    """On that share of steps the most probable action is withdrawn, and the backup is the "own" or a "random" one."""
    rng = np.random.default_rng([seed, 2])  # apart from the streams of the log and of the rollout

    def behaviour(states: np.ndarray) -> np.ndarray:
        usual = policy.probabilities(states)
        others = np.arange(usual.shape[1]) != usual.argmax(1, keepdims=True)
        instead = policy.probabilities(states, others) if backup == "own" else others / (usual.shape[1] - 1)
        return np.where(rng.random((len(states), 1)) < share, instead, usual)

    return behaviour


def score_backups(n: int, steps: int, shares: Sequence[float], method: str, learner: Learner) -> Rows:
    seed = learner.seed
    policy = learner.fit(Glucose12().log(n, steps, seed))
    return [
        {"method": method, "seed": seed, "backup": backup, "unavailable": f"{share:.0%}"}
        | {"utility": utility(with_shortages(policy, share, backup, seed), "glucose12", seed)}
        for backup in ("own", "random")
        for share in shares
    ]


def _figure(rows: pd.DataFrame) -> Figure:
    figure = Figure((9, 3.6), layout="constrained")
    for axes, (backup, part) in zip(figure.subplots(1, 2, sharey=True), rows.groupby("backup"), strict=True):
        for method, runs in part.groupby("method", sort=False):
            axes.plot(_SHARES, runs.groupby("unavailable", sort=False)["utility"].mean(), "o-", label=method)
        axes.set(title=f"{backup} backup", xlabel="share of steps without the first choice", ylabel="mean utility")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return figure


def main() -> None:
    parser = command_line(__doc__, runs=5)
    parser.add_argument("--subjects", type=count, default=100, help="n of each log")
    parser.add_argument("--steps", type=count, default=36, help="T of each log")
    options = parser.parse_args()
    jobs = [
        partial(score_backups, options.subjects, options.steps, _SHARES, method, learner)
        for seed in seeds(options.runs)
        for method, learner in learners("glucose12", seed=seed).items()
    ]
    rows = run_all(jobs, options.out, options.jobs)
    caption = (
        f"Mean utility (sd) at {options.subjects} x {options.steps} over {options.runs} runs, "
        "by the share of steps without the first choice"
    )
    shown = rows[(rows["backup"] == "own") | (rows["method"] == "pT default")]
    table = report.pivot(shown, ["method", "backup"], "unavailable", "utility", 2)
    report.write(options.out, "backups", rows, {caption: table}, _figure(rows))


if __name__ == "__main__":
    main()
