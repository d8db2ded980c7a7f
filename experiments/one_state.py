"""Sparse policies beside V-learning's, at one state of glucose12."""

import argparse
from dataclasses import replace
from functools import partial

from matplotlib.figure import Figure

from experiments import report
from experiments.jobs import Rows, run_all, seeds
from experiments.methods import learners, pt_learners
from ptlearn.envs import Glucose12
from ptlearn.learners.base import Learner

_STATE = {"BG": 100.0, "AD": 12.0, "BP": 72.0}  # the mean first state


def policy_at(state: dict[str, float], n: int, steps: int, method: str, learner: Learner) -> Rows:
    policy = learner.fit(Glucose12().log(n, steps, learner.seed))
    probabilities = policy.probabilities([state[name] for name in policy.state_names])[0]
    return [
        {"method": method, "treatment": label, "probability": probability}
        for label, probability in zip(policy.action_labels, probabilities, strict=True)
    ]


def run(options: argparse.Namespace) -> None:
    seed = seeds(1)[0]
    sparse = pt_learners("glucose12", seed=seed)
    methods = {
        **sparse,
        "pT default, lambda 2": replace(sparse["pT default"], lambda_=2.0),
        "Gauss VL": learners("glucose12", seed=seed)["Gauss VL"],
    }
    jobs = [partial(policy_at, _STATE, 100, 36, method, learner) for method, learner in methods.items()]
    rows = run_all(jobs, options.out, options.jobs)
    figure = Figure((12, 2.6), layout="constrained")
    panels = figure.subplots(1, len(methods), sharey=True)
    for axes, (method, part) in zip(panels, rows.groupby("method", sort=False), strict=True):
        axes.bar(part["treatment"].astype(str), part["probability"])
        axes.tick_params("x", labelsize=8)
        axes.set(title=f"{method}: {(part['probability'] > 0).sum()} above 0", xlabel="treatment")
    panels[0].set(ylabel="probability", ylim=(0, 1.05))
    where = ", ".join(f"{name} {value:g}" for name, value in _STATE.items())
    shown = rows[rows.groupby("treatment")["probability"].transform("max") >= 0.0005]
    caption = f"Probabilities at {where}, from one log of 100 x 36. Other treatments round to 0."
    table = report.pivot(shown, ["method"], "treatment", "probability")
    report.write(options.out, "one_state", rows, {caption: table}, figure)
