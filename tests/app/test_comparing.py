"""`ptlearn train against=`, and the report's tables in the run's folder."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

import ptlearn
from ptlearn.envs import Toy

TOY = ["env=toy", "env.subjects=12", "env.steps=10", "rollouts=50", "report=false", "hydra.run.dir=run"]
TABLE = "env=table env.path=log.csv env.subject=id env.time=t env.state=[x,site] env.action=a env.reward=r".split()  # noqa: SIM905
FUNCTIONS = """
def advise(states):
    return [[x < 0, x >= 0] for x in states[:, 0]]
def misshapen(states):
    return [[1, 0, 0]] * len(states)
"""


@pytest.fixture(autouse=True)
def useless_drug(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.arange(300) // 5, "t": np.arange(300) % 5, "x": rng.normal(size=300)})
    frame = frame.assign(site=rng.choice(["=2+2", "b"], 300), a=rng.choice(["drug", "rest"], 300), r=rng.random(300))
    frame.to_csv(tmp_path / "log.csv")
    (tmp_path / "mine.py").write_text(FUNCTIONS)


@pytest.mark.slow
def test_on_a_simulator_others_are_scored_by_rollouts(cli):
    ptlearn.GreedyGQ().fit(Toy().log(12, 10)).save("saved")
    printed = cli("train", *TOY, "against=[always:1,logged,saved,always:1]")
    metrics = json.loads(Path("run/metrics.json").read_text())
    always, saved = metrics["against"]
    utility = ptlearn.rollout(lambda states: [[0, 1]] * len(states), Toy(), 50, seed=1).utility
    assert always["value"]["value"] == pytest.approx(utility) and saved["name"] == "saved"
    assert always["gain"]["value"] == pytest.approx(utility - metrics["logged_utility"])
    assert always["learned_gain"]["value"] == pytest.approx(metrics["utility"] - utility)
    assert "\n  always:1 " in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*TABLE, "against=always:drugs"], "Did you mean 'drug'"),
        ([*TABLE, "against=[always:drug,absent]"], "absent is no saved policy"),
        ([*TABLE, "against=mine.py:misshapen"], "against=mine.py:misshapen: The policy must return"),
        (["env=toy", "against=mine.py:misshapen"], "against=mine.py:misshapen: The policy must return"),
    ],
)
def test_a_mistake_is_found_before_the_fit(cli, arguments, message):
    with pytest.raises(SystemExit, match=message):
        cli("train", *arguments, "hydra.run.dir=run")
    assert not list(Path("run").glob("*.safetensors"))


@pytest.mark.slow
def test_a_run_resumes_with_another_against(cli):
    cli("train", *TOY)
    assert "Resuming after" in cli("train", *TOY, "resume=true", "against=always:0")


@pytest.mark.slow
def test_settings_that_were_saved_without_the_key_still_run(cli):
    cli("train", *TOY)
    saved = OmegaConf.load("run/.hydra/config.yaml")
    del saved["against"]
    OmegaConf.save(saved, "earlier.yaml")
    cli("train", "hydra.run.dir=again", "--config-dir=.", "--config-name=earlier")
    assert Path("again/metrics.json").exists()


@pytest.mark.slow
def test_a_table_is_compared_and_its_tables_leave_with_their_run(cli):
    printed = cli("train", *TABLE, "against=mine.py:advise", "hydra.run.dir=run")
    assert printed.index("\n  mine.py:advise ") < printed.index("The data cannot tell")
    rows = json.loads(Path("run/metrics.json").read_text())["assessment"]["comparisons"]
    table = pd.read_csv("run/report.comparisons.csv")
    assert table.value.tolist() == pytest.approx([row["value"]["value"] for row in rows])
    assert table[table.kind == "against"].policy.tolist() == ["mine.py:advise"]
    assert "site,'=2+2,all" in Path("run/report.first_states.csv").read_text(encoding="utf-8")
    assert str(ptlearn.load("run/rule.safetensors")).endswith("may be noise.)")

    written = {each.name for each in Path("run").glob("*.csv")}
    Path("run/subjects.csv").write_text("the user's own")
    printed = cli("train", *TABLE, "against=always:drug", "assess=false", "report=false", "hydra.run.dir=run")
    assert "Ignored against" in printed
    assert {each.name for each in Path("run/earlier/1").glob("*.csv")} == written
    assert [each.name for each in Path("run").glob("*.csv")] == ["subjects.csv"]
