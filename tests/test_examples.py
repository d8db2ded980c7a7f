"""Runs the notebooks, the tutorials, and every Python block and ptlearn command in the README and the docs."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

from scripts.figures import TUTORIALS, rerun
from tests.readers.test_ohio import DUAL, write_patient

ROOT = Path(__file__).parent.parent
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if page not in TUTORIALS]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
pytestmark = pytest.mark.examples


def examples(page):
    blocks = BLOCK.findall(page.read_text())
    lines = [line for kind, code in blocks if kind == "sh" for line in code.replace("\\\n", "").splitlines()]
    # Slurm needs a cluster; the same launcher's local executor is tested with the sweeps.
    commands = [line for line in lines if line.startswith("ptlearn ") and "sweep=slurm" not in line]
    return "\n".join(code for kind, code in blocks if kind == "python"), commands


def write_users_files(folder):
    shutil.copytree(ROOT / "examples", folder / "examples")
    rng = np.random.default_rng(0)
    for name, column, every in [("g", "bg", 5), ("b", "dose", 200), ("m", "carbs", 300), ("h", "hr", 5)]:
        times = pd.date_range("2024-01-01", "2024-01-05", freq=f"{every}min")
        pd.DataFrame({"time": times, column: rng.integers(60, 150, len(times))}).to_csv(folder / f"{name}.csv")
    write_patient(folder / "OhioT1DM", 559, "training", "2031-04-03", 3, boluses=DUAL)
    (folder / "today.csv").write_text("name,BG,AD,BP,barred\nA,110,14,75,7\nB,85,25,90,\n")
    (folder / "my_q.py").write_text("import ptlearn\nclass MyQ(ptlearn.nn.MLPQ): pass\n")


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
def test_a_pages_examples_run(page, tmp_path):
    code, commands = examples(page)
    write_users_files(tmp_path)
    for _, block in BLOCK.findall(page.read_text()):
        if named := re.match(r"# (\w+\.py)\n", block):  # a file that the page asks its reader to save
            (tmp_path / named[1]).write_text(block)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for command in [[sys.executable, "-c", code], *(["bash", "-c", line] for line in commands)]:
        result = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True)
        assert result.returncode == 0, f"{command[-1]}\n{result.stderr}"


def wording(page):
    """Timings vary, and so may last digits and with them the breaks of lines."""
    return re.sub(r"-?\d[\d.,]*", "0", page).split()


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_a_tutorial_prints_what_its_page_shows(page, tmp_path):
    assert wording(rerun(page, tmp_path)) == wording(page.read_text(encoding="utf-8")), "run make figures"


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_runs(path, tmp_path):
    notebook = NotebookClient(nbformat.read(path, 4), resources={"metadata": {"path": tmp_path}}).execute()
    assert notebook.cells[-1].outputs
