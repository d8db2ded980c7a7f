"""The tail: how badly the default does at worst, on drawn problems. Tuning used draws below 100."""

import argparse
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.linear_model import LinearRegression

from benchmarks.drawn import FAMILIES, FurtherColumn, Meals, drawn, totals
from benchmarks.hidden import Hidden
from benchmarks.quality import FIRST_SEED, fitted, print_row
from ptlearn import rollout
from ptlearn.envs import Glucose12

_SUBJECTS = 500  # that a policy is scored on, with the same luck as the care
_LITTLE = 40  # points


class Result(NamedTuple):
    points: float
    is_below_the_care: bool  # by two standard errors of the scoring
    chosen: str


def _drawn_result(family: str, number: int, settings: dict[str, Any]) -> Result:
    env = drawn(family, number)
    policy = fitted(env.sample(number), {"gamma": env.gamma, "seed": number} | settings)
    own, care, rule = (totals(env, each, _SUBJECTS) for each in (policy.probabilities, env.logging_policy, env.optimum))
    gains = own - care
    below = gains.mean() < -2 * gains.std() / np.sqrt(_SUBJECTS)
    return Result(100 * gains.mean() / (rule - care).mean(), below, policy.details.get("selection", {}).get("chosen"))


def drawn_results(family: str, draws: int, **settings: Any) -> list[Result]:
    numbers = range(FIRST_SEED, FIRST_SEED + draws)
    return Parallel(n_jobs=-1)(delayed(_drawn_result)(family, number, settings) for number in numbers)


def _print_families(draws: int) -> None:
    print_row(["Family", "Draws", "Mean", "Worst tenth", "Worst", f"Under {_LITTLE}", "Below the care"], header=True)
    everything: list[Result] = []
    for family in [*FAMILIES, "all"]:
        results = everything if family == "all" else drawn_results(family, draws)
        points = np.sort([each.points for each in results])
        figures = (f"{each:z.0f}" for each in (points.mean(), points[: -(-len(points) // 10)].mean(), points[0]))
        counts = (points < _LITTLE).sum(), sum(each.is_below_the_care for each in results)
        print_row([family, len(points), *figures, *counts])
        everything = everything + results
    print("\nChosen:", dict(Counter(each.chosen for each in results).most_common()), "\n")


def _meals(subjects: int, steps: int, memory: bool, seed: int) -> float:
    """With memory, the drug that is still active is hidden."""
    env = Hidden(Meals(), [0, 2]) if memory else Meals()
    data = env.log(subjects, steps, seed) if memory else Meals().sample(seed, subjects, steps)
    return rollout(fitted(data, {"memory": memory, "seed": seed}), env, _SUBJECTS).utility


def _glucose12(seed: int) -> float:
    policy = fitted(Glucose12().log(100, 36, seed), {"lambda_": 0.08 + 0.01 * (seed % 4), "seed": seed})
    return rollout(policy, Glucose12(), _SUBJECTS).utility


def _further_column(seed: int) -> float:
    """The gain over the care's likeliest action, as a percentage of that of a regression for each action."""
    env = FurtherColumn()
    data, states = env.sample(seed), env.reset(20_000, np.random.default_rng(0))
    rows = [data.actions == action for action in env.action_labels]
    predicted = [LinearRegression().fit(data.states[each], data.rewards[each]).predict(states) for each in rows]
    usual, regressed = (
        np.eye(len(rows))[each] for each in (env.logging_policy(states).argmax(1), np.argmax(predicted, 0))
    )
    own = fitted(data, {"seed": seed}).probabilities(states)
    return 100 * np.sum((own - usual) * env.effects(states)) / np.sum((regressed - usual) * env.effects(states))


def _print_fixed_problems() -> None:
    print_row(["Problem", "Seeds", "Mean", "Worst"], header=True)
    for name, seeds, job, arguments in (
        ("meals 60 x 40", 20, _meals, (60, 40, False)),
        ("the same with the active drug hidden, memory=true", 20, _meals, (60, 40, True)),
        ("meals 15 x 24", 20, _meals, (15, 24, False)),
        ("a further column, in percent", 10, _further_column, ()),
        ("glucose12 100 x 36, lambda 0.08 to 0.11", 50, _glucose12, ()),
    ):
        scores = np.array(Parallel(n_jobs=-1)(delayed(job)(*arguments, FIRST_SEED + k) for k in range(seeds)))
        print_row([name, seeds, f"{scores.mean():#.3g}", f"{scores.min():#.3g}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=40, help="of each family")
    _print_families(parser.parse_args().draws)
    _print_fixed_problems()


if __name__ == "__main__":
    main()
