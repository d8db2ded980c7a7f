"""The logs of the test bed, and how a policy is scored on each."""

from functools import cache
from typing import NamedTuple

from benchmarks.outside import Sepsis
from benchmarks.problems import problem, reference
from ptlearn import rollout
from ptlearn.data.actions import TargetPolicy
from ptlearn.envs import GymSimulator, Simulator
from ptlearn.policy import Policy


class Case(NamedTuple):
    name: str
    subjects: int
    steps: int
    q: str = "blocks"
    gamma: float = 0.9

    def __str__(self) -> str:
        options = [f"q={self.q}"] * (self.q != "blocks") + [f"gamma={self.gamma}"] * (self.gamma != 0.9)
        return ", ".join([f"{self.name} {self.subjects} x {self.steps}", *options])


OUTSIDE = [
    *(Case("sepsis_physician", stays, 20, gamma=gamma) for stays in (100, 1000) for gamma in (0.99, 0.9)),
    *(Case("sepsis_random", stays, 20, gamma=0.99) for stays in (300, 3000)),
    Case("cartpole", 40, 500, gamma=0.99),
    Case("cartpole_poor", 200, 500, gamma=0.99),
    Case("acrobot", 40, 500, gamma=0.99),
    Case("mountaincar", 50, 200, gamma=0.99),
]
ROUGH = [
    *(Case("thresholds", subjects, 30) for subjects in (100, 1000)),
    *(Case(name, 100, 30) for name in ("guideline", "old_guideline", "coded_stages")),
    Case("parity", 200, 30),
    Case("digits", 1300, 1),
    Case("counts", 300, 25, gamma=0.99),
    Case("rehabilitation", 30, 150, gamma=0.99),
]
SMOOTH = [
    Case("toy", 25, 24),
    Case("glucose12", 25, 24),
    Case("glucose12", 100, 36),
    Case("glucose12", 1000, 36),
    *(Case(name, 60, 40) for name in ("dosing", "insulin", "chemotherapy", "mobile", "adherence", "mood")),
    *(Case(name, 15, 24) for name in ("dosing", "insulin", "chemotherapy")),
    *(Case(f"expert_{name}", 25, 24) for name in ("toy", "glucose12", "dosing", "insulin", "mobile")),
    Case("icu", 250, 60, gamma=0.99),
    Case("icu", 4500, 60, gamma=0.99),
    Case("icu_mixed", 4500, 60, gamma=0.99),
]
CASES = OUTSIDE + ROUGH + SMOOTH


def score(policy: Policy | TargetPolicy, env: Simulator, case: Case) -> float:
    """The return of an episode where episodes end, and otherwise the mean reward per step."""
    if isinstance(env, Sepsis):
        return env.exact_return(policy)
    if isinstance(env, GymSimulator):
        return rollout(policy, env, 30).episode_return
    if case.name.startswith(("icu", "counts")):
        return rollout(policy, env, 4000).episode_return
    return rollout(policy, env, 1000).utility


@cache
def anchors(case: Case) -> tuple[float, float]:
    """The scores of the logged care and of the reference."""
    env = problem(case.name)
    best = score(reference(case.name), env, case)
    if isinstance(env, GymSimulator):
        return float(env.log(200, env.horizon).rewards.sum() / 200), best
    return score(env.logging_policy, env, case), best
