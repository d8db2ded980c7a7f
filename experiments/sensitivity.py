"""The effect of lambda: utility and support size, the cross-validation table, and the policy at one state."""

import argparse
import math
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from experiments import cross_validation, one_state, published, report
from experiments.jobs import Rows, command_line, count, run_all, seeds
from experiments.methods import pt_learners, utility
from ptlearn import DivergenceError, PTLearning
from ptlearn.envs import SIMULATORS

_LAMBDAS = (0.025, 0.05, 0.075, 0.1, 0.15, 0.25, 0.75, 1.0, 2.0, 5.0, 10.0)


def score_lambda(env: str, n: int, steps: int, method: str, learner: PTLearning) -> Rows:
    data = SIMULATORS[env]().log(n, steps, learner.seed)
    row = {"env": env, "n": n, "T": steps, "method": method, "lambda": learner.lambda_, "seed": learner.seed}
    try:
        policy = learner.fit(data)
    except DivergenceError:
        return [row | {"utility": math.nan, "support": math.nan}]
    support = (policy.probabilities(data.states) > 0).sum(1).mean()
    return [row | {"utility": utility(policy, env, learner.seed), "support": support}]


def _figure(rows: pd.DataFrame) -> Figure:
    figure = Figure((9, 5), layout="constrained")
    columns = figure.subplots(2, 2, sharex=True).T
    for column, (env, part) in zip(columns, rows.groupby("env", sort=False), strict=True):
        for axes, value in zip(column, ("utility", "support"), strict=True):
            for method, runs in part.groupby("method", sort=False):
                scores = runs.groupby("lambda")[value]
                axes.errorbar(_LAMBDAS, scores.mean(), scores.std(), fmt="o-", markersize=3, label=method)
        column[0].set(title=env, ylabel="mean utility")
        column[1].set(xscale="log", xlabel="lambda", ylabel="actions in the support")
    columns[0, 0].legend()
    return figure


def sweep(options: argparse.Namespace) -> None:
    jobs = [
        partial(score_lambda, env, options.subjects, options.steps, method, learner)
        for seed in seeds(options.runs)
        for env in published.TABLES
        for lambda_ in _LAMBDAS
        for method, learner in pt_learners(env, seed=seed, lambda_=lambda_).items()
    ]
    rows = run_all(jobs, options.out, options.jobs)
    named, size = rows.assign(column=rows["env"] + ", " + rows["method"]), f"{options.subjects} x {options.steps}"
    table = report.pivot(named, ["lambda"], "column", "utility", 2)
    caption = f"Mean utility (sd) at {size}, over {options.runs} runs"
    report.write(options.out, "sensitivity", rows, {caption: table}, _figure(rows))


def main() -> None:
    parser = command_line(__doc__, runs=3)
    parser.add_argument("--subjects", type=count, default=25, help="n of the sweep over lambda")
    parser.add_argument("--steps", type=count, default=24, help="T of the sweep over lambda")
    parser.add_argument("--all-cells", action="store_true", help="cross-validate at every n and T, not only 25 x 24")
    options = parser.parse_args()
    for experiment in (sweep, one_state.run, cross_validation.run):
        experiment(options)


if __name__ == "__main__":
    main()
