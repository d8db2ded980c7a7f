"""Kill training runs at random moments, and see what their folders then claim.

Each trial starts from a folder that holds a whole run of another seed. Every second trial is also short of room: by a
limit on the size of files, or with `--disk FOLDER` on a small file system of your own, which it fills for real.
Afterwards the run is started again, and must end as an unbroken one does. POSIX only.

    make kills ARGS='--trials 40'
"""

import argparse
import contextlib
import json
import multiprocessing
import os
import resource
import shutil
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import torch
import yaml
from safetensors.torch import load_file

import ptlearn
from ptlearn.app.cli import main as command_line

_COMMAND = ["train", "env=toy", "env.subjects=12", "env.steps=10", "rollouts=20", "assess=true"]
_RESULTS = ["run.json", "metrics.json", "policy.safetensors", "rule.safetensors", "report.html", ".hydra/config.yaml"]


class BrokenPromise(Exception):
    pass


def results_in(folder: Path) -> dict[str, bytes]:
    return {name: (folder / name).read_bytes() for name in _RESULTS if (folder / name).exists()}


def what_it_holds(folder: Path, earlier: dict[str, bytes]) -> str:
    """Judge a folder in which a run of seed 1 was stopped, and which held the `earlier` results of seed 0 before."""
    for name, content in earlier.items():
        copies = [folder / name, *folder.glob(f"earlier/*/{name}")]
        _require(any(each.exists() and each.read_bytes() == content for each in copies), f"the earlier {name} is lost")
    present = results_in(folder)
    state = json.loads(present["run.json"])["state"] if "run.json" in present else "absent"
    seeds = {name: _seed_of(folder / name) for name in present}
    if state == "finished" or "metrics.json" in present:
        _require(present.keys() | {"run.json"} == earlier.keys(), f"it passes for whole with only {list(present)}")
        _require(len(set(seeds.values())) == 1, f"it mixes two runs: {seeds}")
    results = {seed for name, seed in seeds.items() if name != ".hydra/config.yaml"}
    _require(0 not in results or 1 not in seeds.values(), f"it mixes two runs: {seeds}")
    if state == "finished":
        return "the new run, whole" if results == {1} else "the earlier run, whole"
    return f"no whole result, and run.json is {'absent' if state == 'absent' else repr(state)}"


def _seed_of(file: Path) -> int:
    """Reading it also shows that it is not cut short."""
    if file.suffix == ".safetensors":
        return ptlearn.load(file).details["run"]["settings"]["seed"]
    if file.suffix == ".html":
        page = file.read_text(encoding="utf-8")
        _require("</html>" in page, "the report is cut short")
        return int(page.partition("<dt>seed</dt><dd>")[2][0])
    content = yaml.safe_load(file.read_bytes())
    return content["seed"] if file.suffix == ".yaml" else content.get("run", content)["settings"]["seed"]


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise BrokenPromise(otherwise)


def _train(folder: Path, *settings: str, seconds: float | None = None, largest_file: int | None = None) -> str:
    """In a fork, which spares each trial the imports. Returns what the run said on stderr."""
    reading, writing = os.pipe()

    def child() -> None:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        os.dup2(writing, sys.stderr.fileno())
        if largest_file is not None:
            resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
        command_line([*_COMMAND, *settings, f"hydra.run.dir='{folder}'"])

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    os.close(writing)
    process.join(seconds)
    process.kill()
    process.join()
    with os.fdopen(reading) as errors:
        return errors.read()


def _trial(folder: Path, seconds: float, room: int | None, real_disk: bool) -> str:
    earlier, ballast = results_in(folder), folder.parent / "ballast"
    if room is not None and real_disk:
        ballast.write_bytes(bytes(max(0, shutil.disk_usage(folder).free - room)))
    said = _train(folder, "seed=1", seconds=seconds, largest_file=None if real_disk else room)
    ballast.unlink(missing_ok=True)
    _require(len(said.splitlines()) <= 1, f"it printed more than a line:\n{said}")
    return f"{'out of room' if said else 'killed or done'}: {what_it_holds(folder, earlier)}"


def _start_again(folder: Path, unbroken: Path, earlier: dict[str, bytes]) -> None:
    is_ours = results_in(folder).get("run.json") not in (None, earlier["run.json"])
    said = _train(folder, "seed=1", f"resume={is_ours}")
    _require(what_it_holds(folder, earlier) == "the new run, whole", f"the next run did not finish: {said}")
    ours, theirs = (load_file(each / "policy.safetensors") for each in (folder, unbroken))
    _require(all(ours[name].equal(theirs[name]) for name in theirs), "the next run differs from an unbroken one")
    _require(not list(folder.glob(".*.tmp")), "a draft was left behind")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--disk", type=Path, help="a folder on a file system of a few MB that nothing else uses")
    options = parser.parse_args()
    if options.disk and shutil.disk_usage(options.disk).total > 2**26:
        parser.error("--disk gets filled, so it must be a file system of at most 64 MB")
    torch.set_num_threads(1)  # a pool of threads would not survive a fork
    rng, outcomes = np.random.default_rng(0), Counter[str]()
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory(dir=options.disk) as disk:
        first, unbroken, folder = Path(scratch, "first"), Path(scratch, "unbroken"), Path(disk, "run")
        with contextlib.redirect_stdout(sys.stderr):  # so that only the findings are recorded
            command_line([*_COMMAND, "seed=0", f"hydra.run.dir='{first}'"])
        started = time.perf_counter()
        _train(unbroken, "seed=1")
        duration, size = time.perf_counter() - started, sum(each.stat().st_size for each in unbroken.rglob("*"))
        for number in range(options.trials):
            shutil.copytree(first, folder)
            room = int(np.exp(rng.uniform(np.log(1000), np.log(size)))) if number % 2 else None
            outcomes[_trial(folder, rng.uniform(0, 1.2 * duration), room, options.disk is not None)] += 1
            _start_again(folder, unbroken, results_in(first))
            shutil.rmtree(folder)
    print(f"All {options.trials} trials kept the earlier run, mixed nothing, and then ran to the unbroken result.\n")
    for outcome, count in sorted(outcomes.items()):
        print(f"- {count} {outcome}")


if __name__ == "__main__":
    main()
