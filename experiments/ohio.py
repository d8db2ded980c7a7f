"""The paper's study of real patients: each method's own estimate of its gain, a held-out one, and replays."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments import report
from experiments.jobs import Rows, command_line, run_all, seeds
from experiments.methods import Remembering, learners
from experiments.patients import Patient, read_patients
from ptlearn import CrossValidation, DataError, DivergenceError, PTLearning, Trajectories, assess
from ptlearn.learners.base import Learner
from ptlearn.learners.cross_validation import lower_bound

_GRID = (0.075, 0.1, 0.15)
_ESTIMATES = {"own": "its own estimate", "held_out": "held-out estimate"}
_REPLAYED = {
    "in_range": ("in range", "{:.1%}"),
    "below_70": ("below 70", "{:.1%}"),
    "units_a_day": ("units a day", "{:.1f}"),
}


def observed_value(data: Trajectories, gamma: float) -> float:
    """The paper's baseline: the mean discounted sum of each day's rewards."""
    steps = np.arange(len(data)) - np.searchsorted(data.subjects, data.subjects)
    return float(gamma**steps @ data.rewards / data.n_subjects)


def estimate_gain(patient: Patient, grid: Sequence[float], method: str, learner: Learner) -> Rows:
    data, gamma = patient.data, learner.gamma
    row: dict[str, Any] = {"patient": patient.name, "doses": patient.doses, "gamma": gamma}
    row |= {"method": method, "seed": learner.seed}
    try:
        if isinstance(learner, PTLearning):
            search = replace(Remembering(**vars(learner)), lambda_=CrossValidation(grid, criterion="lower_bound"))
            policy = search.fit(data)
            # Lambda is chosen once, as in the paper, and not again within each fold of the assessment.
            learner, own = replace(search, lambda_=policy.lambda_), lower_bound(policy, data)
            row["lambda"] = policy.lambda_
        else:
            own = float(learner.fit(data).value(data.first_states).mean())
        assessment = assess(learner, data)
    except DivergenceError:
        return [row | dict.fromkeys(["own", "held_out", "lower", "upper"], math.nan) | {"warnings": "diverged"}]
    observed, kinds = observed_value(data, float(gamma)), " ".join(sorted(each.kind for each in assessment.warnings))
    gain = dict(zip(("held_out", "lower", "upper"), assessment.gain, strict=True))
    return [row | {"observed": observed, "own": own - observed, **gain, "warnings": kinds}]


def replay_gain(patient: Patient, sensitivity: float, learner: Learner) -> Rows:
    assessment = assess(learner, patient.data)
    figures = assessment.details["replay"]
    row = {"patient": patient.name, "sensitivity": sensitivity, "seed": learner.seed}
    row["policy"] = "adjusts" if patient.data.conventions.planned else "replaces"
    row |= dict(zip(("held_out", "lower", "upper"), assessment.gain, strict=True))
    row |= {f"{name}, {who}": figures[who][name] for name in _REPLAYED for who in ("logged", "policy")}
    return [row]


def _replay_table(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    means = rows.groupby(["policy", "sensitivity", "patient"]).mean()
    table = {"gain": means.apply("{0.held_out:z.1f} ({0.lower:z.1f} to {0.upper:z.1f})".format, axis=1)}
    for name, (title, form) in _REPLAYED.items():
        table[title] = means[f"{name}, logged"].map(form.format) + " / " + means[f"{name}, policy"].map(form.format)
    return {"The default learner in replays of held-out days: logged care / policy": pd.DataFrame(table)}


def _tables(rows: pd.DataFrame, runs: int) -> dict[str, pd.DataFrame]:
    rows = rows.assign(confounded=rows["warnings"].str.contains("confounding"), claims=rows["lower"] > 0)
    index = ["doses", "gamma", "patient"]
    own, held_out = (report.pivot(rows, index, "method", value, 1) for value in _ESTIMATES)
    flags = rows.groupby(index)["confounded"].any().map({True: "yes", False: "no"})
    summary = rows.assign(positive=rows["own"] > 0).groupby("method", sort=False)
    counts = {
        "fits": summary.size(),
        "own estimate above 0": summary["positive"].sum(),
        "flagged as confounded": summary["confounded"].sum(),
        "held-out gain claimed": summary["claims"].sum(),
    }
    caption = f"Gain in discounted utility, own estimate / held-out estimate; runs a cell: {runs}"
    return {caption: (own + " / " + held_out).assign(confounding=flags), "Verdicts": pd.DataFrame(counts)}


def _figure(rows: pd.DataFrame) -> Figure:
    figure = Figure((11, 6), layout="constrained")
    figure.suptitle("Gain over the logged care, across patients and runs")
    panels = figure.subplots(2, 4, sharex=True, sharey=True).T
    for column, ((doses, gamma), part) in zip(panels, rows.groupby(["doses", "gamma"], sort=False), strict=True):
        for axes, (value, title) in zip(column, _ESTIMATES.items(), strict=True):
            gains = {method: runs[value].dropna() for method, runs in part.groupby("method", sort=False)}
            axes.boxplot(list(gains.values()))
            axes.axhline(0, color="grey", linewidth=0.7)
            axes.set_xticks(range(1, len(gains) + 1), list(gains), rotation=60, ha="right")
            axes.set(title=f"{doses} doses, gamma {gamma}\n{title}")
    panels[0, 0].set_yscale("symlog", linthresh=10)  # a method's opinion of itself can be wild
    return figure


def main() -> None:
    parser = command_line(__doc__, runs=1)
    parser.add_argument("folder", type=Path, help="of OhioT1DM's XML files or T1D-UOM's CSV files")
    names = list(learners("ohio"))
    parser.add_argument("--methods", nargs="+", choices=names, default=names, help="pT paper is by far the slowest")
    parser.add_argument("--sensitivity", nargs="+", type=float, default=[40.0], help="for replays, in mg/dL a unit")
    options = parser.parse_args()
    folder = options.folder.expanduser()
    try:
        replays = [
            partial(replay_gain, patient, sensitivity, PTLearning(seed=seed, device="cpu"))
            for sensitivity in options.sensitivity
            for adjust in (True, False)
            for patient in read_patients(folder, None, sensitivity, adjust)
            for seed in seeds(options.runs)
        ]
        replayed = run_all(replays, options.out, options.jobs)
        patients = [patient for doses in (2, 14) for patient in read_patients(folder, doses)]
        jobs = [
            partial(estimate_gain, patient, _GRID, method, learner)
            for seed in seeds(options.runs)
            for gamma in (0.9, 0.8)
            for patient in patients
            for method, learner in learners("ohio", seed=seed, gamma=gamma).items()
            if method in options.methods
        ]
        rows = run_all(jobs, options.out, options.jobs)
    except DataError as error:
        parser.error(str(error))
    tables = _tables(rows, options.runs) | _replay_table(replayed)
    everything = pd.concat([rows, replayed.assign(method="pT default, by replay")])
    report.write(options.out, "ohio", everything, tables, _figure(rows))


if __name__ == "__main__":
    main()
