"""Writes the stored files of a new format version. Run it once, when FORMAT_VERSION rises, and commit its folder."""

import contextlib
import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import ptlearn
from ptlearn.app.cli import main
from ptlearn.policy.stored.tensor_file import FORMAT_VERSION
from tests.stored.kinds import answers, fitted_kinds

SETTINGS = [
    *("env=table", "env.path=study.csv", "env.subject=id", "env.time=visit", "env.state=[bg,site]", "env.action=dose"),
    *("env.reward=harm", "env.bins=3", "env.minimise=true", "env.available=free", "env.fill=forward"),
    *("report=false", "assess=false"),
]
RUNS = {
    "blocks": [],
    "mlp": ["q=plain_mlp", "+q_options.width=4", "solver=adam", "solver.max_steps=2"],
    "ensemble": ["q=mlp", "+q_options.width=4", "+q_options.members=2", "head=entmax", "solver.max_steps=2"],
    "iql": ["learner=iql", "q=plain_mlp", "+q_options.width=4", "solver.max_steps=2"],
    "fitted_q": ["learner=fitted_q", "learner.trees=2", "learner.iterations=2"],
    "paper": ["preset=paper", "solver.starts=2", "solver.max_updates=100"],
    "vlearning": ["learner=vlearning"],
    "greedy_gq": ["learner=greedy_gq"],
    "amounts": ["env.bins=null", "env.continuous=true", "fallback=false", "memory=true"],
}
STATES = {"bg": [95, 140, 210, 900], "site": ["north", "south", "north", "south"], "free": [1, 1, 0, 1]}


def study():
    """Care that follows thresholds, and never gives the top dose in the south."""
    rng = np.random.default_rng(0)
    bg = rng.normal(150, 30, 400).round()
    north = np.repeat(np.arange(20) % 2 == 0, 20)
    free = rng.random(400) < 0.8
    dose = np.where(rng.random(400) < 0.1, rng.integers(0, 3, 400), (bg // 25) % 3).clip(max=1 + north) * free
    harm = 3 * (dose != (bg > 160)) + rng.normal(size=400)
    rows = {"id": np.arange(400) // 20, "visit": np.arange(400) % 20, "site": np.where(north, "north", "south")}
    return pd.DataFrame(rows | {"bg": bg, "free": 1 * free, "dose": dose, "harm": harm.round(1)})


def record(folder, name):
    sys.argv = sys.argv[:1]
    main(["train", *SETTINGS, *RUNS[name], f"hydra.run.dir={name}"])
    for kind in ("policy", "checkpoint"):
        shutil.copy(f"{name}/{kind}.safetensors", folder / f"{name}.{kind}.safetensors")
    return {"settings": RUNS[name], **answers(ptlearn.load(f"{name}/policy.safetensors"), STATES)}


def record_kinds(folder):
    recorded = {}
    for name, (policy, states) in fitted_kinds().items():
        policy.save(folder / f"{name}.policy.safetensors")
        recorded[name] = {"states": states, **answers(policy, states)}
    return recorded


if __name__ == "__main__":
    folder = Path(__file__).resolve().parent / f"v{FORMAT_VERSION}"
    folder.mkdir()  # an existing version is never written again
    study().to_csv(folder / "study.csv", index=False)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copy(folder / "study.csv", scratch)
        runs = {name: record(folder, name) for name in RUNS}
    expected = {"settings": SETTINGS, "states": STATES, "runs": runs, "kinds": record_kinds(folder)}
    (folder / "expected.json").write_text(re.sub(r"\n {4,}", " ", json.dumps(expected, indent=1)) + "\n")
