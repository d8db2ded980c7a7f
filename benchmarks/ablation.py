"""What each addition to the paper's algorithm buys: points of the way to the reference, mean and worst seed."""

import argparse
import math
from typing import Any

from benchmarks.cases import Case
from benchmarks.quality import measure, print_row, share_of_the_way
from ptlearn.learners.solvers import Adam, Newton

CASES = [
    Case("sepsis_physician", 100, 20),
    Case("thresholds", 100, 30),
    Case("glucose12", 25, 24),
    Case("glucose12", 100, 36),
    Case("dosing", 15, 24),
    Case("insulin", 15, 24),
    Case("mood", 60, 40),
    Case("expert_dosing", 25, 24),
]

_Q = "linear.blocks.BlockQ"
VARIANTS: dict[str, dict[str, Any]] = {
    "the default": {},
    "no trees": {f"{_Q}.trees": 0},
    "no additive bumps": {f"{_Q}.additive_bumps": 0},
    "no radial bumps": {f"{_Q}.radial_bumps": 0},
    "no quadratics": {f"{_Q}.quadratic_columns": 0, f"{_Q}.interacting_columns": 0},
    "no reweighting": {"solver": Newton(reweight=False)},
    "no pessimism": {"solver": Newton(pessimism=0)},
    "no check of departures": {"selection.departures.Finding.log_ratio": math.inf},
    "no forest": {"nuisance.blended._TESTED_ACTIONS": 0},
    "no rarity": {"policy.guards.overlap._RARITY_WEIGHT": 0},
    "no novelty": {"policy.guards.overlap._NOVELTY_WEIGHT": 0},
    "no fallback": {"fallback": False},
}
# These matter in one place only, and are slow there.
SINGLES: list[tuple[str, Case, dict[str, Any]]] = [
    ("no focus", Case("glucose12", 1000, 36), {f"{_Q}.focus_bumps": 0}),
    ("no gates", Case("thresholds", 100, 30, "mlp"), {"solver": Adam(sparsity=0)}),
]


def _cell(case: Case, seeds: int, settings: dict[str, Any]) -> str:
    points = share_of_the_way(case, measure(case, seeds, **settings)[0])
    return f"{points.mean():z.0f} / {points.min():z.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    seeds = parser.parse_args().seeds
    print_row(["Variant", *CASES], header=True)
    for name, settings in VARIANTS.items():
        print_row([name, *(_cell(case, seeds, settings) for case in CASES)])
    for name, case, settings in SINGLES:
        print(f"{name}, on {case}: {_cell(case, 2, settings)}")


if __name__ == "__main__":
    main()
