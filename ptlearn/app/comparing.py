"""A run's comparisons: other policies' scores on a simulator, and the table for the terminal."""

from typing import Any

from ptlearn.app.against import Rivals, blaming
from ptlearn.envs import Simulator
from ptlearn.errors import printable
from ptlearn.evaluation.rollout import Score, rollout
from ptlearn.ope.interval import Estimate, with_interval
from ptlearn.report.verdict import Comparison
from ptlearn.report.wording import rounded


def play_rivals(rivals: Rivals, simulator: Simulator, subjects: int, seed: int) -> dict[str, Score]:
    """On other subjects than `simulate` uses, so that the errors are independent."""
    played = {}
    for name, rival in rivals.items():
        with blaming(name):
            played[name] = rollout(rival, simulator, subjects, seed=seed + 1)
    return played


def beside_rivals(scores: dict[str, Any], played: dict[str, Score], subjects: int) -> list[dict[str, Any]]:
    """Rows like those of an assessment's comparisons. `scores` are from `simulate`."""

    def estimate(value: float, *errors: float) -> dict[str, float]:
        return with_interval(value, sum(error**2 for error in errors), subjects)._asdict()

    return [
        {
            "name": name,
            "kind": "against",
            "value": estimate(own, error),
            "gain": estimate(own - scores["logged_utility"], error, scores["logged_utility_error"]),
            "learned_gain": estimate(scores["utility"] - own, error, scores["utility_error"]),
        }
        for name, (own, error, *_) in played.items()
    ]


def print_comparisons(comparison: Comparison) -> None:
    def cell(estimate: Estimate | None) -> str:
        return "" if estimate is None else "{} ({} to {})".format(*rounded(estimate))

    if not comparison.regimes:
        return
    where = "on held-out subjects" if comparison.source == "held_out" else "in simulation"
    print(printable(f"{comparison.measure}, {where}, with 95% intervals:"))
    rows = [["", "value", "gain over logged care", "learned policy's gain over it"]]
    rows += [[printable(r.name), cell(r.value), cell(r.gain), cell(r.learned_gain)] for r in comparison.regimes]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  " + "   ".join(map(str.ljust, row, widths)).rstrip())
