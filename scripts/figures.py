"""Reruns the tutorials, and rewrites their printed output and the pictures of reports in docs/figures."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image, ImageChops, ImageOps

ROOT = Path(__file__).parent.parent
TUTORIALS = [ROOT / f"docs/tutorial-{name}.md" for name in ("download", "study")]
_MAKE_TRAIN = "ptlearn train env=glucose12 lambda=0.1 hydra.run.dir=outputs/glucose12"
# Each picture's run, and the CSS selector of what it shows of that run's report.
_PICTURES = {
    "policy": ("glucose12", ".charts"),
    "clinic-verdict": ("clinic", "#verdict, #values"),
    "clinic-policy": ("clinic", ".charts"),
    "clinic-rule": ("clinic", "#rule"),
    "download-confounded": ("as-logged", "#verdict"),
    "download-replayed": ("replayed", "#verdict, #glucose"),
}
_STEP = re.compile(r"^```sh\n(?P<command>[^`]*)```\n(?P<output>\n```text\n.*?^```\n)?", re.MULTILINE | re.DOTALL)
_PROGRESS = re.compile(r"^[A-Z].*: [\d,]+ of [\d,]+\n", re.MULTILINE)
_CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


def run(command: str, folder: Path) -> str:
    """What the command prints, without its counts of progress, and with paths that start from the folder."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(
        ["bash", "-ec", command], cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, encoding="utf-8"
    )
    if result.returncode:
        raise RuntimeError(f"{command}\n{result.stderr}")
    return _PROGRESS.sub("", result.stdout).replace(f"{folder.resolve()}{os.sep}", "").replace("\N{BOM}", "")


def rerun(tutorial: Path, folder: Path) -> str:
    """The page with fresh output in each text block that follows a command. Dots stand for lines shown before."""
    shutil.copytree(ROOT / "examples", folder / "examples", dirs_exist_ok=True)
    shown: set[str] = set()

    def refresh(step: re.Match[str]) -> str:
        lines = run(step["command"], folder).rstrip().splitlines()
        if not step["output"]:
            return step[0]
        output = "".join("...\n" if line and line in shown else f"{line.rstrip()}\n" for line in lines)
        output = re.sub(r"^(\.\.\.\n)+", "...\n", output, flags=re.MULTILINE)
        shown.update(lines)
        return f"```sh\n{step['command']}```\n\n```text\n{output}```\n"

    return _STEP.sub(refresh, tutorial.read_text(encoding="utf-8"))


def photograph(report: Path, parts: str, picture: Path) -> None:
    others = f"body *:not({parts}):not(:is({parts}) *):not(:has({parts}))"
    style = f"<style>{others} {{ display: none }} section {{ border: 0 !important; padding: 0 !important }}</style>"
    page, shot = report.with_name("parts.html"), report.with_name("parts.png")
    page.write_text(report.read_text(encoding="utf-8").replace("</head>", f"{style}</head>"), encoding="utf-8")
    flags = [
        "--headless",
        "--disable-background-networking",
        "--window-size=1000,1400",
        "--force-device-scale-factor=1.5",
    ]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    flags += [f"--user-data-dir={report.with_name('profile')}", f"--screenshot={shot}"]
    subprocess.run([str(_CHROMIUM), *flags, page.as_uri()], check=True, capture_output=True, timeout=120)
    image = Image.open(shot).convert("RGB")
    inked = ImageChops.invert(image).getbbox()
    if not inked:
        raise RuntimeError(f"The report has no {parts}.")
    ImageOps.expand(image.crop(inked), 20, "white").save(picture, optimize=True)


def main() -> None:
    if not _CHROMIUM:
        raise SystemExit("The pictures need chromium on PATH.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for tutorial in TUTORIALS:
            tutorial.write_text(rerun(tutorial, folder), encoding="utf-8")
        run(_MAKE_TRAIN, folder)
        for picture, (output, parts) in _PICTURES.items():
            photograph(folder / "outputs" / output / "report.html", parts, ROOT / "docs" / "figures" / f"{picture}.png")


if __name__ == "__main__":
    main()
