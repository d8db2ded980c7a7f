"""The learners under comparison, and how the paper scores them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from ptlearn import GreedyGQ, Policy, PTLearning, Trajectories, VLearning, rollout
from ptlearn.data.actions import TargetPolicy
from ptlearn.envs import SIMULATORS
from ptlearn.learners.base import Learner
from ptlearn.learners.solvers import SGD

_PRESETS = Path(__file__).parent.parent / "configs" / "preset"


def pt_learners(env: str, **shared: Any) -> dict[str, PTLearning]:
    """The default and `preset=paper`, read from the files that the command line reads."""
    files = [_PRESETS / "paper.yaml", *_PRESETS.glob(f"for_env/paper_{env}.yaml")]
    preset = OmegaConf.merge(*map(OmegaConf.load, files))
    assert OmegaConf.is_dict(preset)
    chosen: Any = OmegaConf.to_container(preset)
    paper = {name: chosen[name] for name in ("q", "psi", "fallback")}
    paper |= {"lambda_": chosen["lambda"], "solver": SGD(**chosen.get("solver", {}))}
    shared = {"device": "cpu"} | shared
    return {"pT default": PTLearning(**shared), "pT paper": PTLearning(**paper | shared)}


def learners(env: str, **shared: Any) -> dict[str, Learner]:
    shared = {"device": "cpu"} | shared
    return {
        **pt_learners(env, **shared),
        "Greedy-GQ": GreedyGQ(**shared),
        "Linear VL": VLearning(basis="linear", **shared),
        "Poly VL": VLearning(basis="polynomial", **shared),
        "Gauss VL": VLearning(basis="gaussian", **shared),
    }


def utility(policy: Policy | TargetPolicy, env: str, seed: int) -> float:
    """The mean reward per step of 100 new subjects."""
    return rollout(policy, SIMULATORS[env](), 100, seed=seed).utility


@dataclass(kw_only=True)
class Remembering(PTLearning):
    """Never repeats a fit, as cross-validation and `assess` would on their common folds. Copies share `fits`."""

    fits: dict[tuple[str, bytes], Policy] = field(default_factory=dict, repr=False)

    def fit(self, data: Trajectories, *args: Any, **kwargs: Any) -> Policy:
        key = repr(self), data.states.tobytes()
        if key not in self.fits:
            self.fits[key] = super().fit(data, *args, **kwargs)
        return self.fits[key]
