"""Runs the lines of docs/r.md in R."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PAGE = Path(__file__).parent.parent / "docs" / "r.md"
CHECKS = """
stopifnot(is.data.frame(comparison), comparison["ours", "lower"] > comparison["logged care", "value"])
stopifnot(identical(advice, c("placebo", "drug")))
"""


@pytest.mark.examples
def test_the_page_runs_in_r(tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("Rscript is not installed")
    if subprocess.run(["Rscript", "-e", "library(reticulate)"], capture_output=True).returncode:
        pytest.skip("R lacks the package reticulate")
    blocks = re.findall(r"^```r\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    (tmp_path / "page.R").write_text("".join(blocks) + CHECKS, encoding="utf-8")
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    result = subprocess.run(["Rscript", "page.R"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "beats the logged care" in result.stdout
