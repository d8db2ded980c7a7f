"""The paper's Tables 1 and 2: the mean utility of each method, for every n and T, with fit times."""

import math
import time
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments import published, report
from experiments.jobs import Rows, command_line, run_all, seeds
from experiments.methods import learners, utility
from ptlearn import DivergenceError
from ptlearn.envs import SIMULATORS
from ptlearn.learners.base import Learner


def fit_and_score(env: str, n: int, steps: int, method: str, learner: Learner) -> Rows:
    data = SIMULATORS[env]().log(n, steps, learner.seed)
    row = {"env": env, "n": n, "T": steps, "method": method, "seed": learner.seed, "observed": data.rewards.mean()}
    start = time.process_time()  # other work on the machine sways this less than the clock
    try:
        policy = learner.fit(data)
    except DivergenceError:
        return [row | {"seconds": math.nan, "utility": math.nan}]
    return [row | {"seconds": time.process_time() - start, "utility": utility(policy, env, learner.seed)}]


def _beside_the_paper(env: str, rows: pd.DataFrame) -> pd.DataFrame:
    digits = 3 if env == "toy" else 2
    table = report.pivot(rows, ["n", "T"], "method", "utility", digits)
    for k, method in enumerate(published.METHODS):
        printed = [published.TABLES[env][cell][k] for cell in table.index]
        table[method] += [f" / *{mean:.{digits}f} ({sd:.{digits}f})*" for mean, sd in printed]
    return table.assign(Observed=rows.groupby(["n", "T"])["observed"].mean().map(f"{{:.{digits}f}}".format))


def _figure(rows: pd.DataFrame) -> Figure:
    figure = Figure((10, 6), layout="constrained")
    for axes, (env, cells) in zip(figure.subplots(2), published.TABLES.items(), strict=True):
        for k, (method, part) in enumerate(rows[rows["env"] == env].groupby("method", sort=False)):
            scores, x = part.groupby(["n", "T"])["utility"], np.arange(len(cells)) + 0.12 * (k - 2.5)
            axes.errorbar(x, scores.mean(), scores.std(), fmt="o", color=f"C{k}", markersize=4, label=method)
            if method in published.METHODS:
                printed = [each[published.METHODS.index(method)][0] for each in cells.values()]
                axes.plot(x, printed, "x", color=f"C{k}")
        axes.set_xticks(range(len(cells)), [f"{n} x {steps}" for n, steps in cells])
        axes.set(title=f"{env}: mean and sd as measured; crosses are the paper's means", ylabel="mean utility")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def main() -> None:
    options = command_line(__doc__, runs=10).parse_args()
    jobs = [
        partial(fit_and_score, env, n, steps, method, learner)
        for seed in seeds(options.runs)
        for env, cells in published.TABLES.items()
        for n, steps in cells
        for method, learner in learners(env, seed=seed).items()
    ]
    rows = run_all(jobs, options.out, options.jobs)
    tables = {
        f"{env}: mean utility (sd) over {options.runs} runs / *the paper's*": _beside_the_paper(str(env), part)
        for env, part in rows.groupby("env", sort=False)
    }
    timed = rows[(rows["n"] == 100) & (rows["T"] == 36)]
    tables["Processor seconds a fit (sd) at 100 x 36"] = report.pivot(timed, ["env"], "method", "seconds", 2)
    report.write(options.out, "tables", rows, tables, _figure(rows))


if __name__ == "__main__":
    main()
