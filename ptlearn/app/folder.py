"""A run's folder, which holds one run at a time and says whether that run finished."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ptlearn.app.json_file import write_json
from ptlearn.app.record import FAILED, FINISHED, RECORD, UNFINISHED, read_record
from ptlearn.errors import DataError
from ptlearn.files import move, remove_drafts, write_atomically

METRICS = "metrics.json"
REPORT = "report.html"
POLICY = "policy.safetensors"
UNJUDGED_POLICY = "policy.unjudged.safetensors"
RULE = "rule.safetensors"
# Named after the report, so that a user's own subjects.csv is never taken for an earlier run's.
TABLES = {
    name: f"report.{name}.csv" for name in ("subjects", "first_states", "comparisons", "outcomes", "overlap", "curves")
}
CHECKPOINT = "checkpoint.safetensors"
EVENTS = "events.out.tfevents"
EARLIER = "earlier"
HALF_MOVED = f"{EARLIER}/incomplete"
HYDRA = ".hydra"
WAITING = ".next"  # ends the name of Hydra's files while an earlier run's are still in their place
RUN_LOCK = ".run.lock"

# In the order in which they leave: the two that vouch for the rest go first.
_FILES = {
    "train": [RECORD, METRICS, REPORT, *TABLES.values(), POLICY, UNJUDGED_POLICY, RULE, CHECKPOINT, f"{EVENTS}.*"],
    "evaluate": [RECORD, METRICS],
}
WRITES_A_FOLDER = tuple(_FILES)


@contextmanager
def locked(folder: Path, name: str = RUN_LOCK) -> Iterator[None]:
    """The system drops the lock when its process dies. A thread that holds it may take it again."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder.resolve() / name, timeout=0, is_singleton=True)
    try:
        lock.acquire()
    except Timeout:
        raise DataError(f"Another run is writing to {folder}. Wait for it, or choose another folder.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def shelf(folder: Path) -> Iterator[Path]:
    """Where to put what `folder` held. It becomes `earlier/N` once it is complete; after a kill, it is filled on."""
    filling = folder / HALF_MOVED
    filling.mkdir(parents=True, exist_ok=True)
    yield filling
    taken = [int(each.name) for each in filling.parent.iterdir() if each.name.isdecimal()]
    filled = filling.with_name(str(max(taken, default=0) + 1))
    move(filling, filled)
    print(f"Moved what the folder held to {filled}", flush=True)


class RunFolder:
    """Use it under the folder's lock. An earlier run stays as it is until `begin`.

    Attributes:
        record: what made the run. Commands add to it as they learn more.
        hydra_files: the name of the folder in which Hydra has put this run's settings, if it has.
        working_directory: where Hydra would have the job run, which is not where its inputs' paths start.
    """

    def __init__(self, path: Path, record: dict[str, Any], hydra_files: str | None, working_directory: Path) -> None:
        self.path, self.record, self.hydra_files = path, record, hydra_files
        self.working_directory = working_directory
        self.claimed = False
        self._files = _FILES[record["command"]]
        self._links: dict[str, Path] = {}
        self._modes: dict[str, int] = {}
        resume = record["settings"].get("resume")
        own = (path.resolve(), path.resolve() / CHECKPOINT)
        self._resumes_here = resume is True or (bool(resume) and Path(str(resume)).expanduser().resolve() in own)

    def holds_earlier_run(self) -> bool:
        return any(each.name != RECORD for each in self._present([*self._files, HALF_MOVED]))

    def refuse_to_mix(self) -> None:
        """`evaluate` would part a policy from its record, and may be about to read it."""
        record = read_record(self.path)
        trained = (self.path / "train.log").exists() if record is None else record.get("command") == "train"
        if self.record["command"] != "train" and trained and self._present([POLICY, CHECKPOINT]):
            raise DataError(f"{self.path} holds a training run. Give this command a folder of its own.")

    def claim(self) -> None:
        """Make the folder this run's, and say in it that the run is unfinished."""
        if self.claimed:
            return
        for name in self._files:
            remove_drafts(self.path / name)
        if self._resumes_here and (self.path / CHECKPOINT).exists() and not self._present([METRICS, HALF_MOVED]):
            for each in self._present(self._files):  # of this same run, which writes them again
                if each.name not in (RECORD, CHECKPOINT):
                    each.unlink()
        elif self.holds_earlier_run():
            self._shelve()
        self._write_state(UNFINISHED)
        if self.hydra_files and self.hydra_files.endswith(WAITING):
            settled = self.path / self.hydra_files.removesuffix(WAITING)
            shutil.rmtree(settled, ignore_errors=True)
            move(self.path / self.hydra_files, settled)
        self.claimed = True

    def begin(self, data_digest: str) -> None:
        """Call this once the settings are checked and every input is read."""
        self.claim()
        self.record["data_digest"] = data_digest
        self._write_state(UNFINISHED)
        os.chdir(self.working_directory)

    def finish(self, metrics: dict[str, Any]) -> None:
        """Call this last, so that `metrics.json` is only ever seen beside a whole result."""
        write_json(self.path / METRICS, metrics | {"run": self.record})
        self._keep_links_and_modes()
        self._write_state(FINISHED)

    def fail(self) -> None:
        if self.claimed:
            with suppress(DataError):  # on a full disk it goes on saying "unfinished"
                self._write_state(FAILED)

    def _write_state(self, state: str) -> None:
        write_json(self.path / RECORD, {"state": state, **self.record})

    def _present(self, patterns: list[str]) -> list[Path]:
        return [each for pattern in patterns for each in sorted(self.path.glob(pattern)) if each.exists()]

    def _shelve(self) -> None:
        former_hydra = (self.hydra_files or HYDRA).removesuffix(WAITING)
        leaving = self._present(self._files + ([] if former_hydra == self.hydra_files else [former_hydra]))
        with shelf(self.path) as kept:
            for each in leaving:
                if each.name == CHECKPOINT and self._resumes_here:
                    shutil.copy2(each, kept)
                elif each.is_symlink() and each.is_file():
                    self._links[each.name] = each.resolve()
                    shutil.copy2(each, kept)
                    each.unlink()
                else:
                    self._modes[each.name] = each.stat().st_mode
                    move(each, kept / each.name)

    def _keep_links_and_modes(self) -> None:
        """As if each file had been overwritten."""
        for file in self._present(self._files):
            if file.name in self._links:
                write_atomically(self._links[file.name], file.read_bytes())
                file.unlink()
                file.symlink_to(self._links[file.name])
            elif file.name in self._modes:
                with suppress(OSError):  # some file systems have no modes
                    file.chmod(self._modes[file.name])
