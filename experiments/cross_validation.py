"""The paper's cross-validation table on toy, under its own criterion and under the held-out value."""

import argparse
from dataclasses import replace
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from experiments import published, report
from experiments.jobs import Rows, run_all, seeds
from experiments.methods import Remembering, pt_learners, utility
from ptlearn import CrossValidation, PTLearning
from ptlearn.envs import Toy

_GRID = (0.1, 0.25, 0.5, 0.75, 1.0, 2.0)
_CHOICES: dict[str, float | CrossValidation] = {
    "fixed at 0.1": 0.1,
    "lower_bound": CrossValidation(_GRID, criterion="lower_bound"),
    "held_out": CrossValidation(_GRID, criterion="held_out"),
}


def choose_lambda(n: int, steps: int, method: str, learner: PTLearning, choices: dict) -> Rows:
    data, remembering = Toy().log(n, steps, learner.seed), Remembering(**vars(learner))
    policies = {name: replace(remembering, lambda_=choice).fit(data) for name, choice in choices.items()}
    row = {"n": n, "T": steps, "method": method, "seed": learner.seed}
    return [
        row | {"choice": name, "lambda": policy.lambda_, "utility": utility(policy, "toy", learner.seed)}
        for name, policy in policies.items()
    ]


def _figure(rows: pd.DataFrame) -> Figure:
    figure = Figure((8, 3), layout="constrained")
    for axes, (method, part) in zip(figure.subplots(1, 2, sharey=True), rows.groupby("method"), strict=True):
        axes.plot(part["choice"], part["utility"], "o", alpha=0.6)
        axes.set(title=f"{method}, each run", xlabel="choice of lambda", ylabel="mean utility", xmargin=0.2)
    return figure


def run(options: argparse.Namespace) -> None:
    jobs = [
        partial(choose_lambda, n, steps, method, learner, _CHOICES)
        for seed in seeds(options.runs)
        for n, steps in (published.CROSS_VALIDATED if options.all_cells else [(25, 24)])
        for method, learner in pt_learners("toy", seed=seed).items()
    ]
    rows, index = run_all(jobs, options.out, options.jobs), ["n", "T", "method"]
    scores = report.pivot(rows, index, "choice", "utility")
    scores["the paper's"] = [
        "{:.3f} ({:.3f})".format(*published.CROSS_VALIDATED[n, steps]) if method == "pT paper" else ""
        for n, steps, method in scores.index
    ]
    tables = {
        f"Mean utility (sd) on toy over {options.runs} runs, by the choice of lambda": scores,
        "The lambda chosen: mean (sd)": report.pivot(rows, ["method"], "choice", "lambda", 2),
    }
    report.write(options.out, "cross_validation", rows, tables, _figure(rows))
