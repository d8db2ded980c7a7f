"""Runs a benchmark, and keeps what it prints in docs/results, with its command and commit."""

import argparse
import os
import shlex
import subprocess
import sys
from pathlib import Path

from ptlearn.files import write_atomically

_ROOT = Path(__file__).parent.parent


def commit() -> str:
    def git(*arguments: str) -> str:
        return subprocess.run(["git", *arguments], cwd=_ROOT, check=True, capture_output=True, text=True).stdout.strip()

    is_changed = git("status", "--porcelain", "--", "ptlearn", "benchmarks", "experiments", "configs")
    return git("rev-parse", "--short", "HEAD") + (", with changes" if is_changed else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", help="of make")
    parser.add_argument("module")
    parser.add_argument("arguments", nargs=argparse.REMAINDER)
    options = parser.parse_args()
    usual_name = options.module.rpartition(".")[2]
    name = os.environ.get("RESULT", usual_name)
    command = f"make {options.target}" + (f" RESULT={name}" if name not in (usual_name, options.target) else "")
    command += f' ARGS="{shlex.join(options.arguments)}"' if options.arguments else ""
    lines = [f"# Results: {name}\n\n`{command}`, at commit {commit()}.\n\n"]
    child = [sys.executable, "-u", "-m", options.module, *options.arguments]
    with subprocess.Popen(child, stdout=subprocess.PIPE, text=True) as run:
        for line in run.stdout or ():
            print(line, end="", flush=True)
            lines.append(line)
    if run.returncode:
        sys.exit(run.returncode)
    folder = _ROOT / "docs" / "results"
    folder.mkdir(exist_ok=True)
    write_atomically(folder / f"{name}.md", ("".join(lines).rstrip() + "\n").encode())


if __name__ == "__main__":
    main()
