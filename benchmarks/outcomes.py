"""Intervals beside a plain calculation's, false gains and power, on studies with endings and drop-out."""

import argparse
import warnings

import numpy as np
import torch
from joblib import Parallel, delayed

from benchmarks.cohorts import Study, true_value
from benchmarks.quality import FIRST_SEED, print_row
from ptlearn import PTLearning, assess, compare

INTERVALS = {
    "two arms, a score, no drop-out": Study(scored=True, effect=-0.3),
    "two arms, a score, the ill drop out on the drug": Study(scored=True, effect=-0.3, dropout=0.8),
    "two arms, survival, the ill drop out on the drug": Study(effect=-0.5, dropout=0.8),
    "the ill start the drug, survival, with drop-out": Study(1000, care="starts", effect=-0.5, dropout=0.8),
    "three stages, each randomised": Study(months=3, care="visits", effect=-0.3, scored=True),
    "six visits, each randomised, survival": Study(care="visits", effect=-0.5, dropout=0.8),
}
VERDICTS = {
    "useless drug, on which the ill drop out": Study(300, dropout=1.0),
    "the same, with a score and a draw at each visit": Study(300, care="visits", dropout=1.5, scored=True),
    "useless drug, which brings the next visit sooner": Study(300, care="visits", recall=0.95),
    "useless drug, which kills by a competing cause": Study(300, lethal=2.0),
    "two arms, 1,000 subjects": Study(1000, effect=-0.88, dropout=0.5),
    "six visits, each randomised, 1,000 subjects": Study(1000, care="visits", effect=-0.8, dropout=0.5),
}
_REGIMES = {"never": 0, "always": 1, "logged care": None}


def _intervals(study: Study, seed: int) -> np.ndarray:
    """For each regime, our estimate with its interval, and the plain interval's width."""
    torch.set_num_threads(1)
    table = study.table(seed)
    regimes = {name: lambda s, k=k: np.eye(2)[[k] * len(s)] for name, k in _REGIMES.items() if k is not None}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        ours = compare(regimes, study.read(table), gamma=1)[["value", "lower", "upper"]].to_numpy()
    return np.column_stack([ours, [2 * 1.96 * study.plain(table, each)[1] for each in _REGIMES.values()]])


def _verdict(study: Study, seed: int) -> list[float]:
    torch.set_num_threads(1)
    result = assess(PTLearning(gamma=1, seed=seed), study.read(study.table(seed)))
    return [*result.gain, "Tailoring helps" in result.verdict]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--match", default="", help="only the rows whose label holds this")
    parser.add_argument("--only", choices=["intervals", "verdicts"])
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.logs)

    print_row(["Study", "Regime", "True value", "Estimate", "Covered", "Width over the plain one's"], header=True)
    for name, study in INTERVALS.items():
        if options.match in name and options.only != "verdicts":
            found = np.array(Parallel(-1)(delayed(_intervals)(study, seed) for seed in seeds)).transpose(1, 2, 0)
            for (regime, always), (value, lower, upper, plain) in zip(_REGIMES.items(), found, strict=True):
                truth = true_value(study, always)
                covered, ratio = (
                    np.mean((lower <= truth) & (truth <= upper)),
                    np.median(upper - lower) / np.median(plain),
                )
                print_row([name, regime, f"{truth:.3g}", f"{value.mean():.3g}", f"{covered:.0%}", f"{ratio:.2f}"])
    print()
    columns = ["True fall in risk under the drug", "Estimated gain", "Width", "Gain claimed", "Tailoring claimed"]
    print_row(["Study", *columns], header=True)
    for name, study in VERDICTS.items():
        if options.match in name and options.only != "intervals":
            gain, lower, upper, tailored = np.array(Parallel(-1)(delayed(_verdict)(study, seed) for seed in seeds)).T
            figures = true_value(study) - true_value(study, 1), gain.mean(), np.median(upper - lower)
            print_row(
                [name, *(f"{each:z.3f}" for each in figures), f"{np.mean(lower > 0):.0%}", f"{tailored.mean():.0%}"]
            )


if __name__ == "__main__":
    main()
