"""`ptlearn gather`: a sweep's results as a table, and the jobs that gave none."""

import json
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from hydra.errors import HydraException

from ptlearn.app.folder import EARLIER, HYDRA, METRICS
from ptlearn.app.over_seeds import Result, summarise
from ptlearn.app.record import FINISHED, read_record, without_personal_paths
from ptlearn.app.spreadsheet import write_csv
from ptlearn.app.sweep import PLAN, SUMMARY, job_folders, planned_jobs
from ptlearn.app.sweep_text import as_text
from ptlearn.errors import DataError, counted

_COPYING = 1.0  # seconds by which a copied folder's files may be out of order
_FIGURES = ("utility", "episode_return", "fit_seconds", "bare_utility", "bare_episode_return")


class _Metrics(NamedTuple):
    figures: dict[str, float | None]
    warnings: frozenset[str]
    gamma: Any  # `evaluate` may take it from the policy, and not from its settings


@dataclass
class _Job:
    name: str
    overrides: list[str]
    outcome: _Metrics | str  # or why it has none
    settings: dict[str, Any] = field(default_factory=dict)


def run(settings: dict[str, Any], folder: Path, overrides: list[str]) -> None:
    sweep = Path(str(settings["folder"])).expanduser()
    jobs, leftovers = _jobs(sweep)
    results = _results(jobs)
    table = summarise(results, settings.get("baseline")) if results else None
    if table is None:
        (sweep / SUMMARY).unlink(missing_ok=True)
    else:
        print(as_text(table), end="")
    failures = [
        f"  {job.name} ({' '.join(job.overrides)}): {job.outcome}" for job in jobs if isinstance(job.outcome, str)
    ]
    tally = f"{len(failures)} of {counted(len(jobs), 'job has', 'jobs have')} no result{':' if failures else '.'}"
    print("\n".join([tally, *failures]))
    if leftovers:
        print(f"Left out, as they are from an earlier sweep: {', '.join(leftovers)}.")
    if (sweep / EARLIER).is_dir():
        print(f"Earlier sweeps are in {sweep / EARLIER}, and each can be gathered there.")
    if table is not None:
        write_csv(sweep / SUMMARY, table)
        print(f"Wrote {sweep / SUMMARY}")


def _jobs(sweep: Path) -> tuple[list[_Job], list[str]]:
    """The sweep's jobs, found or only planned, and the names of those that an earlier sweep left."""
    plan = _plan(sweep)
    awaited = Counter(tuple(job) for job in plan)
    jobs, leftovers = [], []
    for folder in job_folders(sweep):
        record = read_record(folder)
        name = f"job {folder.relative_to(sweep).as_posix()}"
        job = _Job(name, _overrides(folder, record), _outcome(folder, record), (record or {}).get("settings", {}))
        # The first release wrote no record, and left an earlier sweep's jobs where they were.
        if record is None and plan and job.overrides and awaited[tuple(job.overrides)] <= 0:
            leftovers.append(job.name)
        else:
            jobs.append(job)
            awaited[tuple(job.overrides)] -= 1
    missing = list(awaited.elements())[: max(0, len(plan) - len(jobs))]
    return jobs + [_Job("job", list(job), "not started") for job in missing], leftovers


def _results(jobs: list[_Job]) -> list[Result]:
    labelled = [set(job.overrides) for job in jobs if job.overrides]
    constant = set.intersection(*labelled) if len(labelled) > 1 else set()
    results = []
    for job in jobs:
        if isinstance(job.outcome, _Metrics):
            seeds = [each for each in job.overrides if each.lstrip("+").startswith("seed=")]
            results.append(
                Result(
                    varied=tuple(each for each in job.overrides if each not in constant and each not in seeds),
                    seed=seeds[-1].partition("=")[2] if seeds else str(job.settings.get("seed")),
                    figures=job.outcome.figures,
                    warnings=job.outcome.warnings,
                    env=json.dumps(job.settings.get("env"), sort_keys=True),
                    gamma=job.settings.get("gamma") if job.outcome.gamma is None else job.outcome.gamma,
                )
            )
    return results


def _plan(sweep: Path) -> list[list[str]]:
    """Only to name the jobs that never started, and so left no folder."""
    try:
        hydra = yaml.safe_load((sweep / PLAN).read_text(encoding="utf-8"))["hydra"]
        jobs = planned_jobs(hydra["sweeper"], hydra["overrides"]["task"])
    except HydraException:
        return []
    except (OSError, ValueError, yaml.YAMLError, KeyError, TypeError, AttributeError):
        raise DataError(f"{sweep} is not a sweep's folder: it has no readable {PLAN}.") from None
    return [[each for each in job if not each.lstrip("+~").startswith(("hydra.", "hydra/"))] for job in jobs]


def _overrides(folder: Path, record: dict[str, Any] | None) -> list[str]:
    """Hydra's copy shows the paths that the record hides, but a job that was refused the folder may have written it."""
    try:
        typed = [str(each) for each in yaml.safe_load((folder / HYDRA / "overrides.yaml").read_text(encoding="utf-8"))]
    except (OSError, ValueError, yaml.YAMLError, TypeError):
        typed = []
    if not record:
        return typed
    recorded = [each for each in record["arguments"] if not each.startswith("--")]
    return typed if without_personal_paths(record["settings"], typed)[1] == recorded else recorded


def _outcome(folder: Path, record: dict[str, Any] | None) -> _Metrics | str:
    finished = _is_newer_than_its_settings(folder) if record is None else record.get("state") == FINISHED
    if not finished:
        return _last_error(folder) or "stopped or still running"
    try:
        metrics = json.loads((folder / METRICS).read_bytes())
        gain = metrics.get("assessment", metrics).get("gain")
        figures = {key: metrics[key] for key in _FIGURES if key in metrics}
        figures = ({"gain": gain["value"]} if gain else {}) | figures
        figures = {key: None if value is None else float(value) for key, value in figures.items()}
        kinds = frozenset(str(each["kind"]) for each in metrics.get("warnings", []))
        return _Metrics(figures, kinds, metrics.get("gamma"))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return f"its {METRICS} is missing or damaged"


def _is_newer_than_its_settings(folder: Path) -> bool:
    """Without a record, only this tells a result from one that a later, failed run left in place."""
    try:
        return (folder / METRICS).stat().st_mtime > (folder / HYDRA / "overrides.yaml").stat().st_mtime - _COPYING
    except OSError:
        return False


def _last_error(folder: Path) -> str | None:
    logs = [log.read_text(encoding="utf-8", errors="replace") for log in folder.glob("*.log")]
    errors = [line.partition("[ERROR] - ")[2] for log in logs for line in log.splitlines() if "[ERROR]" in line]
    return errors[-1] if errors else None
