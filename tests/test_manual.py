"""The manual keeps up with the source. `make docs` checks its links, anchors and formulas."""

import ast
import importlib
import re
from pathlib import Path

import pytest

import ptlearn
from examples import make_files

ROOT = Path(__file__).parent.parent


def kinds_in(source):
    """The literal first arguments of Notice(...) and account.warn(...), through a variable if need be."""
    nodes = list(ast.walk(ast.parse(source)))
    calls = [node for node in nodes if isinstance(node, ast.Call) and node.args]
    kinds = [call.args[0] for call in calls if re.fullmatch(r"Notice|(?!warnings\.).*\.warn", ast.unparse(call.func))]
    variables = {kind.id for kind in kinds if isinstance(kind, ast.Name)}
    assignments = [node for node in nodes if isinstance(node, ast.Assign)]
    kinds += [node.value for node in assignments if ast.unparse(node.targets[0]) in variables]
    kinds += [branch for kind in kinds if isinstance(kind, ast.IfExp) for branch in (kind.body, kind.orelse)]
    return {kind.value for kind in kinds if isinstance(kind, ast.Constant)}


def test_each_kind_of_warning_is_explained_once():
    sources = (path.read_text(encoding="utf-8") for path in ROOT.glob("ptlearn/**/*.py"))
    raised = {kind for source in sources if re.search(r"Notice\(|\.warn\(", source) for kind in kinds_in(source)}
    warnings = (ROOT / "docs/terms.md").read_text(encoding="utf-8").partition("\n## Warnings\n")[2]
    explained = re.findall(r"^\| `(\w+)` \| .+ \| .+ \|$", warnings, re.MULTILINE)
    assert sorted(explained) == sorted(raised)


def test_each_linked_threshold_is_the_sources_constant():
    page = (ROOT / "docs/site/reference/thresholds.md").read_text(encoding="utf-8")
    links = re.findall(r'\[([\d,.]+)(%?)\]\(\.\./\.\./\.\./([\w/]+)\.py "(\w+)"\)', page)
    assert len(links) == page.count(".py ") > 0
    for number, percent, path, name in links:
        constant = getattr(importlib.import_module(path.replace("/", ".")), name)
        assert float(number.replace(",", "")) / (100 if percent else 1) == pytest.approx(constant), f"{path}: {name}"


def test_each_result_names_its_command_and_commit_and_is_explained():
    guides = "".join((ROOT / f"docs/{name}.md").read_text(encoding="utf-8") for name in ("benchmarks", "reproduction"))
    results = list(ROOT.glob("docs/results/*.md"))
    assert {path.stem for path in results} == set(re.findall(r"\(results/(\w+)\.md\)", guides))
    for path in results:
        header = rf"# Results: {path.stem}\n\n`make .+`, at commit [0-9a-f]{{7,}}"
        assert re.match(header, path.read_text(encoding="utf-8")), path.name


def test_the_manual_is_short():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in pages) < 31_000


def test_each_public_name_has_a_reference_entry():
    pages = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("docs/site/reference/*.rst"))
    assert set(re.findall(r":: ptlearn\.(\w+)", pages)) >= set(ptlearn.__all__) - {"__version__"}


def test_the_tutorials_files_are_what_their_script_makes():
    def lines(name):
        return (ROOT / "examples" / name).read_text(encoding="utf-8").splitlines()

    assert lines("clinic.csv") == make_files.clinic(first=1).to_csv(index=False).splitlines()
    assert lines("clinic_later.csv") == make_files.clinic(first=201).to_csv(index=False).splitlines()
    assert lines("follow_up.csv") == make_files.follow_up().to_csv(index=False).splitlines()
    assert lines("libreview.csv") == make_files.libreview().splitlines()
