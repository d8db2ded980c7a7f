"""Files that each format version wrote must keep opening. Never regenerate them."""

import json
from pathlib import Path

import numpy as np
import pytest

import ptlearn
from ptlearn.policy.stored.tensor_file import FORMAT_VERSION
from tests.stored.kinds import answers

FOLDERS = [Path(__file__).parent / f"stored/v{version}" for version in range(1, FORMAT_VERSION + 1)]
EXPECTED = {folder: json.loads((folder / "expected.json").read_text()) for folder in FOLDERS}
every_run = pytest.mark.parametrize(
    ("folder", "name"),
    [pytest.param(folder, name, id=f"{folder.name}-{name}") for folder in FOLDERS for name in EXPECTED[folder]["runs"]],
)


every_policy = pytest.mark.parametrize(
    ("folder", "name", "expected"),
    [
        pytest.param(folder, name, {"states": recorded["states"]} | expected, id=f"{folder.name}-{name}")
        for folder, recorded in EXPECTED.items()
        for name, expected in (recorded["runs"] | recorded.get("kinds", {})).items()
    ],
)


@every_policy
@pytest.mark.filterwarnings("ignore:'bg' in mg/dL was divided")
def test_a_stored_policy_gives_what_it_gave(folder, name, expected):
    given = answers(ptlearn.load(folder / f"{name}.policy.safetensors"), expected["states"])
    for question in expected.keys() - {"states", "settings"}:
        if question in ("probabilities", "dose", "dose_range"):
            np.testing.assert_allclose(given[question], expected[question], atol=1e-4)
        elif question == "value":
            np.testing.assert_allclose(given[question], expected[question], rtol=1e-4)
        else:
            assert given[question] == expected[question]


@every_run
@pytest.mark.slow
def test_a_stored_checkpoint_resumes(folder, name, cli, tmp_path):
    for file in ("study.csv", f"{name}.checkpoint.safetensors"):
        (tmp_path / file).write_bytes((folder / file).read_bytes())
    settings = [*EXPECTED[folder]["settings"], *EXPECTED[folder]["runs"][name]["settings"]]
    printed = cli("train", *settings, f"resume={name}.checkpoint.safetensors", "hydra.run.dir=run")
    assert "Resuming after step" in printed
    assert ptlearn.load("run/policy.safetensors").state_names == ["bg", "site=north", "site=south"]


def test_a_checkpoint_goes_on_with_the_preset_that_it_began_with(cli, tmp_path):
    (tmp_path / "old.safetensors").write_bytes((FOLDERS[0] / "paper_glucose12.checkpoint.safetensors").read_bytes())
    command = "train env=glucose12 preset=paper env.subjects=10 env.steps=8 solver.starts=2 solver.max_updates=100"
    printed = cli(*command.split(), "report=false", "rollouts=10", "resume=old.safetensors")
    assert "Resuming after step 1" in printed
    assert "per step): -2.114" in printed  # as version 1's unbroken run printed
