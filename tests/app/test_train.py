import dataclasses
import json
from pathlib import Path

import pandas as pd
import pytest
from omegaconf import OmegaConf
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ptlearn
from ptlearn.app.results import simulate
from ptlearn.learners.solvers import SOLVERS

ROOT = Path(__file__).parents[2]
SMALL = ["env=toy", "env.subjects=12", "env.steps=10", "rollouts=20", "report=false", "hydra.run.dir=run"]
TABLE = ["env=table", "env.subject=id", "env.time=t", "env.action=a", "env.reward=r"]


def test_the_headline_command(python, tmp_path):
    result = python(ROOT / "scripts/train.py", "env=glucose12", "lambda=0.1")
    assert result.returncode == 0, result.stderr
    (folder,) = tmp_path.glob("outputs/*/*")
    assert str(folder) in result.stdout
    metrics = json.loads((folder / "metrics.json").read_text())
    assert metrics["transitions"] == 3600 and metrics["utility"] > 5 and metrics["warnings"] == []
    assert ptlearn.load(folder / "policy.safetensors").action_labels == list(range(1, 13))
    events = EventAccumulator(str(folder)).Reload()
    for tag in ["train/loss", "train/pt_error", "train/support_size", "train/value", "rollout/utility"]:
        assert len(events.Scalars(tag)) > 2
    assert events.PluginTagToContent("hparams") and events.Tags()["images"]
    assert "ptlearn train env=glucose12 lambda=0.1" in (folder / "report.html").read_text()


@pytest.mark.slow
def test_a_real_study(cli, real_data, tmp_path):
    path, columns = (
        real_data / "oralytics/pilot.csv",
        "state_tod,state_b_bar,state_a_bar,state_app_engage,state_bias",
    )
    roles = ["env.subject=user_id", "env.time=user_decision_t", "env.action=action", "env.reward=quality"]
    printed = cli("train", "env=table", f"env.path={path}", f"env.state=[{columns}]", *roles, "hydra.run.dir=run")
    metrics = json.loads((tmp_path / "run/metrics.json").read_text())
    assert metrics["transitions"] == 697 and not metrics["assessment"]["claims_gain"]
    assert "because there are too few subjects.\nFinding a simple rule" in printed
    policy, frame = ptlearn.load(tmp_path / "run/policy.safetensors"), pd.read_csv(path)
    assert (policy.probabilities(frame.iloc[:, ::-1]) == policy.probabilities(frame[columns.split(",")].values)).all()


def test_the_result_is_printed_before_the_report_is_drawn(cli, capsys, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("ptlearn.app.train.rule_for", interrupt)
    with pytest.raises(SystemExit):
        cli("train", *SMALL, "report=true")
    assert "Utility (mean reward per step): " in capsys.readouterr().out


@pytest.mark.slow
def test_the_bare_score_is_that_of_the_bare_policy_and_leaves_the_policy_whole():
    env = ptlearn.envs.Toy()
    policy = ptlearn.PTLearning().fit(env.log(12, 10))
    before = ptlearn.rollout(policy, env, 200)
    scores = simulate(policy, env, 200, seed=0)
    assert scores["bare_utility"] == ptlearn.rollout(policy.bare(), env, 200).utility != scores["utility"]
    assert len(policy.actor.q.covariance) and ptlearn.rollout(policy, env, 200) == before


def test_the_paper_preset_takes_the_settings_of_its_env(cli, tmp_path):
    cli("train", *SMALL, "preset=paper", "solver.max_updates=5")
    config = OmegaConf.load(tmp_path / "run/.hydra/config.yaml")
    assert (config.q, config.psi, config.solver.starts, config.solver.step_theta) == (
        "spline",
        "sigmoid",
        50,
        0.15,
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["own_q.py:Wide", "own_q.Wide"])
def test_a_users_class_by_name(cli, tmp_path, name):
    (tmp_path / "own_q.py").write_text("import ptlearn\nclass Wide(ptlearn.nn.MLPQ): pass\n")
    cli("train", *SMALL, f"q={name}", "+q_options.width=7", "solver=adam", "solver.max_steps=1")
    assert ptlearn.load(tmp_path / "run/policy.safetensors", q=ptlearn.nn.MLPQ).actor.q.width == 7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["+lamda=1"], "Did you mean 'lambda'"),
        (["lamda=1"], "Did you mean 'lambda'"),
        (["env=toy", "+env.subject=1"], "Did you mean 'subjects'"),
        (["env=toy", "env.step=1"], "Did you mean 'steps'"),
        (["lambda=-1"], "lambda must be a number above 0"),
        (["~gamma"], "cannot be removed"),
        (["hydra.run.dir=study.csv"], "Cannot use"),
        (["env.path=study.csv"], "env=table"),
        (["env=table", "env.state=a,b"], "[bg,hr]"),
        (["env=table", "env.known_effect={bg:lowers}"], "+env.known_effect.KEY"),
        (['lambda="${a:"'], 'Cannot read lambda="${a:": mismatched input'),
        (["lambda=abc"], "lambda"),
        (["gamma=1.5"], "gamma must be a number at least 0 and at most 1"),
        (["seed=x"], "seed must be a whole number"),
        (["env=glucose"], "Did you mean 'glucose12'"),
        (["device=cuda:99"], "no such CUDA GPU"),
        (["q=nowhere.Q"], "cannot import nowhere"),
        (["env=table", "env.path=a,b.csv"], "two pairs of quotes"),
        (["env=table", "env.path=é.csv"], "two pairs of quotes"),
        (TABLE, "env.path=... env.state=..."),
        ([*TABLE, "env.path=absent.csv", "env.state=[x]"], "absent.csv"),
        ([*TABLE, "env.path=study.csv", "env.state=[glucos]"], "Did you mean 'glucose'"),
        ([*TABLE, "env.path=study.csv", "env.state=[glucose]"], "No transition is left"),
    ],
)
def test_mistakes_end_in_one_message(cli, tmp_path, arguments, message):
    (tmp_path / "study.csv").write_text("id,t,glucose,a,r\n1,1,5,0,1\n1,2,NaN,1,1\n")
    with pytest.raises(SystemExit) as stop:
        cli("train", *arguments)
    assert message in stop.value.code and "\n" not in stop.value.code


@pytest.mark.slow
def test_a_reused_folder_keeps_no_old_report(cli, tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run/report.html").write_text("another policy's")
    cli("train", *SMALL)
    assert not (tmp_path / "run/report.html").exists()


@pytest.mark.parametrize("mistake", ["lamda=1", "lambda=-1"])
@pytest.mark.slow
def test_a_mistake_prints_no_traceback(python, mistake):
    result = python(ROOT / "scripts/train.py", mistake)
    assert result.returncode == 1 and len((result.stdout + result.stderr).splitlines()) == 1


@pytest.mark.parametrize("name", SOLVERS)
def test_solver_configs_repeat_the_python_defaults(name):
    assert OmegaConf.load(ROOT / f"configs/solver/{name}.yaml") == {
        "name": name,
        **dataclasses.asdict(SOLVERS[name]()),
    }
