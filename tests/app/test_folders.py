"""A run's folder holds one run, and says whether that run finished."""

import errno
import io
import itertools
import json
import os
import shutil
import sys
from copy import deepcopy
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock
from hydra._internal.hydra import Hydra
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ptlearn
from benchmarks.kills import BrokenPromise, results_in, what_it_holds
from ptlearn.app import checkpoint, events
from ptlearn.app.defaults import _defaults, ignored_settings
from ptlearn.app.digest import digest_of
from ptlearn.app.record import without_personal_paths
from ptlearn.data.conventions import Conventions
from ptlearn.data.dropout import FollowUp
from ptlearn.glucose.insulin import Insulin
from ptlearn.learners.solvers import newton
from ptlearn.policy.stored.tensor_file import read_tensors, write_tensors

TABLE = ["env=table", "env.path=study.csv", "env.subject=id", "env.time=t", "env.state=[x]", "env.action=a"]
TABLE += ["env.reward=r"]
TINY = [*TABLE, "report=false", "assess=false"]
RUN = ["train", *TINY, "hydra.run.dir=run"]


@pytest.fixture(autouse=True)
def study(cli):
    write_study()


def record(folder="run"):
    return json.loads(Path(folder, "run.json").read_text())


def write_study(labels=("no", "yes")):
    rng = np.random.default_rng(0)
    columns = {"id": np.arange(48) // 8, "t": range(48), "x": rng.normal(size=48), "r": rng.normal(size=48)}
    pd.DataFrame(columns | {"a": rng.choice(labels, 48)}).to_csv("study.csv", index=False)


@pytest.mark.slow
def test_a_second_run_moves_the_first_aside_but_a_typo_does_not(cli):
    cli(*RUN)
    first = results_in(Path("run"))
    for typo in ("lambda=-1", "resume=nowhere"):
        with pytest.raises(SystemExit, match="still holds the earlier run"):
            cli(*RUN, typo)
        assert results_in(Path("run")) == first and not Path("run/.hydra.next").exists()
    with pytest.raises(SystemExit, match="holds a training run"):
        cli("evaluate", "policy=run/policy.safetensors", "env=toy", "hydra.run.dir=run")

    Path("run/metrics.json").chmod(0o600)
    Path("run/policy.safetensors").rename("deployed")
    Path("run/policy.safetensors").symlink_to("../deployed")
    assert "run/earlier/1" in cli(*RUN, "seed=1")
    assert results_in(Path("run/earlier/1")) == first and what_it_holds(Path("run"), first) == "the new run, whole"
    assert Path("run/metrics.json").stat().st_mode & 0o777 == 0o600 and Path("run/policy.safetensors").is_symlink()
    assert ptlearn.load("deployed").details["run"]["settings"]["seed"] == 1

    shutil.copy("run/earlier/1/metrics.json", "run")
    with pytest.raises(BrokenPromise, match="mixes"):
        what_it_holds(Path("run"), first)


@pytest.mark.slow
def test_whichever_write_fails_the_folder_tells_the_truth(cli, monkeypatch, capsys):
    """From that write on the disk is full, so nothing can be put right afterwards: as after a kill."""
    command = [*RUN, "learner=greedy_gq", "learner.starts=1"]
    cli(*command)
    shutil.move("run", "first")
    earlier, seen = results_in(Path("first")), set()

    def failing(write):
        def limited(*arguments, **options):
            if next(writes) >= allowed:
                raise OSError(errno.ENOSPC, "No space left on device")
            return write(*arguments, **options)

        return limited

    compose, composed = Hydra.compose_config, {}

    def compose_once(self, **options):  # most of the time of so small a run
        if str(options) not in composed:
            composed[str(options)] = compose(self, **options)
        return deepcopy(composed[str(options)])

    monkeypatch.setattr(Hydra, "compose_config", compose_once)
    monkeypatch.setattr(os, "replace", failing(os.replace))
    monkeypatch.setattr(events, "RecordWriter", failing(events.RecordWriter))
    for allowed in itertools.count():  # noqa: B007
        shutil.rmtree("run", ignore_errors=True)
        shutil.copytree("first", "run")
        writes = itertools.count()
        try:
            cli(*command, "seed=1")
            break
        except SystemExit as stop:
            assert "No space left" in stop.code and "\n" not in stop.code and not capsys.readouterr().err
        seen.add(what_it_holds(Path("run"), earlier))
    assert what_it_holds(Path("run"), earlier) == "the new run, whole"
    assert "the new run, whole" not in seen and len(seen) == 3


@pytest.mark.parametrize(
    ("lock", "where"), [(".run.lock", ["hydra.run.dir=run"]), (".sweep.lock", ["hydra.sweep.dir=run", "-m"])]
)
def test_a_busy_folder_is_refused_before_anything_is_written(cli, lock, where):
    Path("run").mkdir()
    with FileLock(f"run/{lock}"):
        with pytest.raises(SystemExit, match="Another run is writing to"):
            cli("train", *TINY, *where)
        assert os.listdir("run") == [lock]  # noqa: PTH208


def test_a_log_that_cannot_be_opened_is_one_line(cli):
    Path("run/train.log").mkdir(parents=True)
    with pytest.raises(SystemExit, match=r"^Error: Cannot use .*train.log: Is a directory.$"):
        cli(*RUN)


def test_resuming_in_place_charts_each_step_once(cli, monkeypatch):
    step = newton._NewtonRun.step

    def interrupted(self, number, rng):
        if number == 3:
            raise KeyboardInterrupt
        return step(self, number, rng)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(newton._NewtonRun, "step", interrupted)
        patch.setattr(checkpoint, "_SECONDS_BETWEEN", 1e9)
        cli(*RUN)
    assert record()["state"] == "unfinished"
    tensors, stored = read_tensors("run/checkpoint.safetensors", "checkpoint")
    for damage in ({"fit": {}}, {"history": [{"loss": 1.0}]}):
        write_tensors("bad", "checkpoint", tensors, stored | damage)
        with pytest.raises(SystemExit, match="bad is damaged"):
            cli(*RUN, "resume=bad")
    assert "Resuming after step 1" in cli(*RUN, "resume=true")
    steps = [each.step for each in EventAccumulator("run").Reload().Scalars("train/loss")]
    assert steps == list(range(1, len(steps) + 1)) and len(steps) >= 3 and not Path("run/earlier").exists()


def test_own_configs_and_chdir_work_and_runs_record_what_made_them(cli, tmp_path):
    Path("conf").mkdir()
    Path("conf/my.yaml").write_text("defaults: [train, _self_]\nlambda: 0.3\nreport: false\nassess: false\n")
    own = ["--config-dir", "conf", "--config-name", "my"]
    cli("train", *own, *TABLE, "hydra.job.chdir=true", "hydra.run.dir=run")
    cli("train", "hydra.run.dir=again", "--config-dir", "run/.hydra", "--config-name", "config")
    made, again = record(), record("again")
    assert Path.cwd() == tmp_path and Path("again/train.log").exists()
    assert made["arguments"][:2] == ["--config-dir=conf", "--config-name=my"] and made["settings"]["lambda"] == 0.3
    assert made["settings"] == again["settings"] and made["state"] == again["state"] == "finished"
    assert made["device"].startswith(("cpu", "cuda")) and made["versions"]["numpy"] == np.__version__
    assert {"state": "finished"} | json.loads(Path("run/metrics.json").read_text())["run"] == made

    evaluate = ["evaluate", "policy=run/policy.safetensors", *TABLE, "rollouts=5"]
    assert "Ignored rollouts" in cli(*evaluate, "hydra.job.chdir=true", "hydra.run.dir=scored")
    data = ptlearn.read_table("study.csv", subject="id", time="t", state=["x"], action="a", reward="r")
    assert record("scored")["data_digest"] == made["data_digest"] == digest_of(data)


def test_every_field_of_the_data_but_its_account_changes_the_digest(toy_data):
    size = len(toy_data)
    masks = dict.fromkeys(["available", "next_available"], np.ones((size, 2), bool))
    data = replace(toy_data, **masks)
    changes = {name: np.roll(getattr(data, name), 1, 0) for name in ("states", "actions", "rewards", "next_states")}
    changes |= dict.fromkeys(["terminals", "after_hole"], np.arange(size) == size - 1)
    changes |= dict.fromkeys(["propensities", "amounts"], np.full(size, 0.25))
    changes |= dict.fromkeys(masks, np.eye(2, dtype=bool)[data.actions])
    changes |= {
        "subjects": data.subjects // 2,
        "state_names": ["a", "b"],
        "action_labels": ["0", "1"],
        "categories": {"a": ["b"]},
        "dose_cuts": [1.0],
        "known_effect": {"reward": "raises"},
        "minimise": True,
        "conventions": Conventions(fill="forward"),
        "insulin": Insulin(40, 6, 60, np.arange(size)),
        "added": ("recalled",),
        "also": {"nausea": np.zeros(size)},
        "clusters": data.subjects // 2,
        "follow_up": FollowUp.complete(size),
    }
    assert changes.keys() == {each.name for each in fields(data)} - {"account", "treatment"}
    digests = {digest_of(replace(data, **{name: value})) for name, value in changes.items()}
    assert len(digests | {digest_of(data)}) == len(changes) + 1
    assert digest_of(replace(data, account=replace(data.account, rows_read=7))) == digest_of(data)


@pytest.mark.parametrize(
    ("env", "typed"),
    [
        ({"name": "export", "path": ["Jane.csv"]}, "++env.path=[Jane.csv]"),
        ({"name": "export", "path": "Jane.csv"}, "++env={path:Jane.csv}"),
        ({"name": "cgm", "glucose": "Jane.csv", "heart_rate": None}, "env.glucose=Jane.csv"),
    ],
)
def test_a_downloads_path_is_not_recorded(env, typed):
    shared = without_personal_paths({"env": env}, [typed, "seed=1"])
    assert "Jane" not in str(shared) and shared[1][1] == "seed=1"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"lambda": 0.1, "q": "mlp"}, None),
        ({"learner": {"name": "vlearning"}}, None),
        ({"learner": {"name": "vlearning"}, "lambda": 0.1, "solver": {"name": "adam"}}, "Ignored lambda, solver:"),
        ({"cv": {"folds": 5}}, "Ignored cv: lambda is not cv."),
        ({"cv": {"folds": 5}, "lambda": "cv"}, None),
    ],
)
def test_settings_that_nothing_reads_are_named(given, message):
    learner = ptlearn.VLearning() if "learner" in given else ptlearn.PTLearning()
    found = ignored_settings("train", _defaults("train") | given, True, learner)
    assert [each.message.startswith(message) for each in found] == ([True] if message else [])


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*Glyph")
def test_a_cp1252_pipe_gets_any_label_and_the_progress(cli, monkeypatch, capsys):
    write_study(["5 μg", "投与なし"])
    pipe = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        cli("train", *TABLE, "lambda=cv", "cv.grid=[1]", "cv.folds=2", "hydra.run.dir=run")
    printed = pipe.buffer.getvalue().decode("cp1252")
    assert r"5 \u03bcg" in printed and "投与なし" in Path("run/report.html").read_text(encoding="utf-8")
    assert printed.count("cross-validate lambda: 2 of 2") == 1 and "Folds of the verdict: 3 of 3" in printed
    assert not Path("run/policy.unjudged.safetensors").exists()


def test_the_library_shows_no_progress(capsys):
    ptlearn.assess(ptlearn.PTLearning(), ptlearn.envs.Toy().log(4, 6), folds=2)
    assert capsys.readouterr() == ("", "")
