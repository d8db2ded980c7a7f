import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from safetensors.torch import load_file

TRAIN = Path(__file__).parents[2] / "scripts/train.py"
SMALL = ["env=toy", "env.subjects=12", "env.steps=10", "rollouts=20", "report=false"]
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_resumes_to_the_same_policy(cli, tmp_path, stop):
    command = [*SMALL, "q=mlp", "solver=adam", "solver.max_steps=6", "solver.patience=9"]
    process = subprocess.Popen(
        [sys.executable, TRAIN, *command, "hydra.run.dir=cut"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    )
    while not (tmp_path / "cut/checkpoint.safetensors").exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    process.send_signal(stop)
    assert b"Traceback" not in process.communicate()[1] and not (tmp_path / "cut/policy.safetensors").exists()
    with pytest.raises(SystemExit, match="it had other seed, data"):
        cli("train", *command, "resume=cut", "seed=1")
    assert "Resuming after step" in cli("train", *command, "resume=cut", "hydra.run.dir=cut")
    cli("train", *command, "hydra.run.dir=whole")
    resumed, whole = (load_file(tmp_path / name / "policy.safetensors") for name in ("cut", "whole"))
    assert resumed.keys() == whole.keys() and all(resumed[name].equal(whole[name]) for name in whole)


@pytest.mark.parametrize(
    "launcher", [["sweep=local"], ["-m", "hydra/launcher=submitit_local"]], ids=["joblib", "submitit"]
)
def test_a_sweep_is_gathered_with_its_failures(python, cli, tmp_path, launcher):
    seeds = "seed=0,1" if "sweep=local" in launcher else "seed=0"
    result = python(TRAIN, *launcher, *SMALL, "lambda=0.1,-1", seeds)
    assert result.returncode == 1 and "Traceback" not in result.stderr, result.stderr
    (sweep,) = tmp_path.glob("multirun/*/*")
    printed, runs = cli("gather", f"folder={sweep}"), seeds.count(",") + 1
    assert f"{runs} of {2 * runs} jobs have no result" in printed and "lambda must be a number above 0" in printed
    utilities = [pd.read_json(sweep / f"{k}/metrics.json", typ="series")["utility"] for k in range(runs)]
    (row,) = pd.read_csv(sweep / "summary.csv").itertuples()
    assert (row.settings, row.runs, row.utility_mean) == ("lambda=0.1", runs, pytest.approx(sum(utilities) / runs))
    assert row.utility_seeds == runs and (row.utility_low < row.utility_mean < row.utility_high) == (runs > 1)
