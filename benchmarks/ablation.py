"""What each addition to the paper's algorithm buys: points of the way to the reference, mean and worst seed."""

import argparse
import math
from typing import Any

import numpy as np

from benchmarks.cases import Case
from benchmarks.quality import measure, print_row, share_of_the_way
from benchmarks.tail import drawn_results
from ptlearn.learners.solvers import Newton
from ptlearn.selection.guarding import GUARDS

Variants = dict[str, dict[str, Any]]

_Q = "linear.blocks.BlockQ"
CASES_FOR_Q = [
    Case("thresholds", 100, 30),
    Case("glucose12", 25, 24),
    Case("glucose12", 100, 36),
    Case("dosing", 15, 24),
    Case("insulin", 15, 24),
]
OF_Q: Variants = {
    "the default": {},
    "no trees": {f"{_Q}.trees": 0},
    "no additive bumps": {f"{_Q}.additive_bumps": 0},
    "no radial bumps": {f"{_Q}.radial_bumps": 0},
    "no quadratics": {f"{_Q}.quadratic_columns": 0, f"{_Q}.interacting_columns": 0},
    "no reweighting": {"solver": Newton(reweight=False)},
    "no pessimism": {"solver": Newton(pessimism=0)},
}


def _without(kind: str) -> dict[str, Any]:
    return {"selection.guarding.GUARDS": tuple(each for each in GUARDS if each.kind != kind)}


CASES_FOR_THE_CHOICE = [
    Case("sepsis_physician", 100, 20),
    Case("expert_toy", 25, 24),
    Case("expert_mobile", 25, 24),
    Case("expert_insulin", 25, 24),
    Case("insulin", 15, 24),
]
_FAMILIES = "meals", "toxicity", "stays"
OF_THE_CHOICE: Variants = {
    "the default": {},
    "no candidate but the fit": {"selection.candidates.PULLS": (0.0,)},
    "no charge for rare actions": {"selection.scoring.Scorer._charge_for_rarity": lambda _, rarities: 0 * rarities},
    "no charge beyond the log": {"selection.dynamics._LOST": math.inf},
    "no rows left out": {"selection.candidates.MOST_LEVERAGE": 0},
    "no refit": {"learners.pt.PTLearning._guards_reach_targets": False},
    "no forest": {"nuisance.blended._TESTED_ACTIONS": 0},
    "no rarity": _without("rarity"),
    "no novelty": _without("novelty"),
    "no fallback": {"fallback": False},
}
# These matter in one place only, and are slow there.
SINGLES: list[tuple[str, Case, dict[str, Any]]] = [
    ("no focus", Case("glucose12", 1000, 36), {f"{_Q}.focus_bumps": 0}),
    ("no ceiling", Case("counts", 300, 25, gamma=0.99), _without("ceiling")),
    ("no ridge fit", Case("digits", 1300, 1), {"learners.pt._MOST_DENSE_WEIGHTS": 0}),
]


def _mean_and_worst(points: np.ndarray) -> str:
    return f"{points.mean():z.0f} / {points.min():z.0f}"


def _cell(case: Case, seeds: int, settings: dict[str, Any]) -> str:
    return _mean_and_worst(share_of_the_way(case, measure(case, seeds, **settings)[0]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--draws", type=int, default=6, help="of each family")
    options = parser.parse_args()
    print_row(["Variant", "drawn doses and stays", *CASES_FOR_THE_CHOICE], header=True)
    for name, settings in OF_THE_CHOICE.items():
        points = [each.points for family in _FAMILIES for each in drawn_results(family, options.draws, **settings)]
        cells = (_cell(case, options.seeds, settings) for case in CASES_FOR_THE_CHOICE)
        print_row([name, _mean_and_worst(np.array(points)), *cells])
    print()
    print_row(["Variant", *CASES_FOR_Q], header=True)
    for name, settings in OF_Q.items():
        print_row([name, *(_cell(case, options.seeds, settings) for case in CASES_FOR_Q)])
    for name, case, settings in SINGLES:
        print(f"{name}, on {case}: {_cell(case, 2, settings)}")


if __name__ == "__main__":
    main()
