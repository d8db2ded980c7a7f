"""`make lowest` tries the oldest version that is allowed of every dependency."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

ROOT = Path(__file__).parents[1]


def versions(lines, operator):
    wanted = [Requirement(line) for line in lines if not line.startswith("#")]
    return {each.name: [Version(s.version) for s in each.specifier if s.operator == operator] for each in wanted}


def test_every_floor_is_pinned():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert versions((ROOT / "constraints-lowest.txt").read_text().splitlines(), "==") == versions(declared, ">=")
