"""`ptlearn gather`, on sweeps whose jobs skip the fit: each one's utility is its lambda."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock
from scipy import stats

from ptlearn import DataError
from ptlearn.app import train


@pytest.fixture
def sweep(cli, monkeypatch):
    def run(settings, folder, overrides):
        if settings["lambda"] == -1:
            raise DataError("not that lambda")
        resumed = (folder.path / "checkpoint.safetensors").exists()
        folder.begin("")
        (folder.path / "checkpoint.safetensors").touch()
        folder.finish({"utility": settings["lambda"], "episode_return": resumed})

    monkeypatch.setattr(train, "run", run)
    return lambda *arguments: cli("train", "-m", "hydra.sweep.dir=sweep", *arguments)


def summary(folder="sweep", column="utility_mean"):
    return pd.read_csv(f"{folder}/summary.csv").set_index("settings")[column].to_dict()


@pytest.mark.slow
def test_each_job_has_its_own_label(cli, sweep):
    params = "hydra: {sweeper: {params: {lambda: 'shuffle(4,3,2,1)'}}}"
    Path("my.yaml").write_text(f"defaults: [train, {{override env: toy}}, _self_]\n{params}")
    sweep("hydra.sweep.subdir='by/${lambda}'", "--config-dir=.", "--config-name=my")
    shutil.rmtree("sweep/by/4")
    assert "1 of 4 jobs have no result:\n  job (lambda=4): not started" in cli("gather", "folder=sweep")
    assert summary() == {"lambda=1": 1, "lambda=2": 2, "lambda=3": 3}


def test_missing_and_damaged_jobs_of_a_glob_are_named(cli, sweep):
    sweep("learner=glob([pt,vl*,greedy*])", "lambda=1")
    shutil.rmtree("sweep/0")
    Path("sweep/2/metrics.json").write_text("[")
    printed = cli("gather", "folder=sweep")
    assert "(learner=greedy_gq lambda=1): not started" in printed and "missing or damaged" in printed
    assert summary() == {"learner=pt": 1}


@pytest.mark.slow
def test_a_second_sweep_never_shows_the_first(cli, sweep):
    sweep("lambda=1,2")
    cli("gather", "folder=sweep")
    with FileLock("sweep/1/.run.lock"), pytest.raises(SystemExit, match="Another run"):
        sweep("lambda=3")
    with pytest.raises(SystemExit, match="Did you mean 'lambda'"):
        sweep("lamda=1,2")
    assert not Path("sweep/earlier").exists()

    with pytest.raises(SystemExit, match="not that lambda"):
        sweep("lambda=-1")
    printed = cli("gather", "folder=sweep")
    assert "1 of 1 job has no result:\n  job 0 (lambda=-1): not that lambda" in printed
    assert not Path("sweep/summary.csv").exists()
    Path("sweep/earlier/1/summary.csv").unlink()
    cli("gather", "folder=sweep/earlier/1")
    assert summary("sweep/earlier/1") == {"lambda=1": 1, "lambda=2": 2}


def test_a_resumed_sweep_finds_its_checkpoints(cli, sweep):
    sweep("lambda=1")
    sweep("lambda=1,2", "resume=true")
    cli("gather", "folder=sweep")
    assert summary(column="episode_return_mean") == {"lambda=1": True, "lambda=2": False}


def test_a_sweep_with_no_records_is_gathered_without_its_stale_jobs(cli, sweep):
    sweep("lambda=1,2,3")
    for record in Path("sweep").glob("*/run.json"):
        record.unlink()
    plan = Path("sweep/multirun.yaml")
    plan.write_text(plan.read_text().replace("lambda=1,2,3", "lambda=1,2"))
    os.utime("sweep/0/metrics.json", (0, 0))  # older than the settings beside it
    printed = cli("gather", "folder=sweep")
    assert summary() == {"lambda=2": 2} and "1 of 2 jobs" in printed and "earlier sweep: job 2" in printed


@pytest.fixture
def recorded(cli):
    """Writes finished jobs without Hydra's cost, each from its overrides and metrics, and gathers them."""

    def gather(jobs, *arguments):
        Path("sweep").mkdir(exist_ok=True)
        Path("sweep/multirun.yaml").write_text("hydra: {sweeper: {}, overrides: {task: []}}")
        for number, (overrides, metrics, *settings) in enumerate(jobs):
            folder = Path(f"sweep/{number}")
            folder.mkdir(exist_ok=True)
            record = {"job": number, "state": "finished", "arguments": overrides.split(), "settings": dict(*settings)}
            (folder / "run.json").write_text(json.dumps(record))
            (folder / "metrics.json").write_text(json.dumps(metrics))
        printed = cli("gather", "folder=sweep", *arguments)
        return pd.read_csv("sweep/summary.csv").set_index("settings"), printed

    return gather


def seeded(setting, utilities, seeds=None):
    seeds = range(len(utilities)) if seeds is None else seeds
    return [(f"{setting} seed={seed}", {"utility": each}) for seed, each in zip(seeds, utilities, strict=True)]


def test_intervals_are_scipys_and_pair_by_seed(recorded):
    rng = np.random.default_rng(0)
    first = rng.normal(size=6)
    second = first + rng.normal(0.3, 0.1, 6)
    table, printed = recorded(seeded("q=a", first) + seeded("q=b", second[::-1], range(5, -1, -1)))
    row = table.loc["q=b"]
    own, paired = (row.utility_low, row.utility_high), (row.utility_difference_low, row.utility_difference_high)
    assert own == pytest.approx(stats.t.interval(0.95, 5, second.mean(), stats.sem(second)))
    assert paired == pytest.approx(stats.ttest_rel(second, first).confidence_interval())
    assert (row.baseline, row.utility_pairs, row.utility_unpaired) == ("q=a", 6, 0)
    assert f"{(second - first).mean():+.3f}  [{paired[0]:.3f}, {paired[1]:.3f}]" in printed
    # Controls: a normal interval, no pairing, and pairing by the order of the jobs.
    assert own != pytest.approx(stats.norm.interval(0.95, second.mean(), stats.sem(second)), rel=0.05)
    for wrong in (stats.ttest_ind(second, first), stats.ttest_rel(second[::-1], first)):
        assert wrong.confidence_interval().low < 0 < paired[0]


def test_unpaired_seeds_are_counted_and_a_repeated_seed_counts_once(recorded):
    jobs = seeded("q=a", [1, 2, 50]) + seeded("q=b", [2, 5, 5, None, 70], [0, 1, 1, 2, 3]) + seeded("q=c", [9], [8])
    table, printed = recorded(jobs)
    columns = ["runs", "utility_seeds", "utility_pairs", "utility_unpaired"]
    assert table.loc[["q=b", "q=c"], columns].to_numpy().tolist() == [[5, 3, 2, 2], [1, 1, 0, 4]]
    assert table.utility_difference["q=b"] == 2 and "Fewer seeds than runs" in printed
    assert table.loc["q=c", ["utility_low", "utility_difference"]].isna().all()


def test_only_settings_of_one_env_and_size_are_compared(recorded):
    problems = ["env=toy env.subjects=5", "env=toy env.subjects=9", "env=icu env.subjects=5"]
    jobs = [(f"{env} q={q}", {"utility": 10 * k + q * (k + 1)}) for k, env in enumerate(problems) for q in (0, 1)]
    table, printed = recorded([*jobs, (f"{problems[0]} +own=large", {"utility": 0}, {"env": {"steps": 99}})])
    assert table.utility_difference.dropna().to_dict() == {f"{env} q=1": k + 1 for k, env in enumerate(problems)}
    assert f"same env and data: {problems[0]} +own=large." in printed


def test_gains_at_different_gammas_are_not_compared(recorded):
    table, printed = recorded([(f"gamma={g}", {"gain": {"value": g}, "utility": g}, {"gamma": g}) for g in (0.5, 1)])
    assert table.gain_difference.isna().all() and table.utility_difference["gamma=1"] == 0.5
    assert "different gammas" in printed


@pytest.mark.parametrize("baseline", ["1e-3", "'lambda=0.001'", "'q=a lambda=0.001'", "[a,0.001]"])
def test_the_baseline_can_be_chosen(recorded, baseline):
    jobs = [(f"q={q} lambda={size}", {"utility": size}) for q in "ab" for size in (1, 0.001)]
    table, _ = recorded(jobs, f"baseline={baseline}")
    assert set(table.baseline) == {"q=a lambda=0.001"} and table.utility_difference["q=b lambda=1"] == 0.999


def test_an_unknown_baseline_is_refused(recorded):
    with pytest.raises(SystemExit, match="Did you mean 'q=mlp'"):
        recorded(seeded("q=mlp", [1]) + seeded("q=blocks", [1]), "baseline='q=mpl'")


def test_warnings_are_counted_by_run_and_stay_text(recorded):
    def warned(*kinds):
        return {"utility": 1, "warnings": [{"kind": kind, "message": "..."} for kind in kinds]}

    jobs = [("q=a seed=0", warned("few", "few", "thin")), ("q=a seed=1", warned("thin")), ("+x=1", warned("=2+2"))]
    table, printed = recorded([*jobs, ("q=b", warned())], "baseline='x=1'")
    assert "q=a: thin (2 of 2); few (1 of 2)" in printed and "q=b: none" in printed
    assert table.warnings["'+x=1"] == "'=2+2 (1 of 1)" and set(table.baseline) == {"'+x=1"}


def test_bare_scores_stand_beside_the_guarded_within_120_columns(recorded):
    rng = np.random.default_rng(0)
    names = ["utility", "episode_return", "fit_seconds", "bare_utility", "bare_episode_return"]
    jobs = []
    for size in (1e-7, 1e5, 1e12):
        for seed in range(3):
            metrics = {name: -size * rng.random() for name in (names if seed else names[:3])}  # an older run has 3
            jobs.append((f"solver.{'long' * 20}={size} lambda={size} seed={seed}", metrics))
    table, printed = recorded(jobs)
    assert list(table)[:7] == ["runs", *(f"{name}_{what}" for name in names[:3] for what in ("mean", "std"))]
    assert table.bare_utility_mean.iloc[1] == pytest.approx(np.mean([job[1]["bare_utility"] for job in jobs[4:6]]))
    assert table.iloc[1][["utility_pairs", "bare_utility_pairs"]].tolist() == [3, 2] and "(n=2)" in printed
    assert max(map(len, printed.splitlines())) <= 120
