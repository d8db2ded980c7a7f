"""Watching a fit: the progress bar and TensorBoard."""

import time
from pathlib import Path
from typing import Any

from torch.utils.tensorboard.summary import histogram, hparams, image, scalar, text
from tqdm import tqdm

from ptlearn.app.events import EventFile
from ptlearn.envs import Simulator
from ptlearn.evaluation.rollout import rollout
from ptlearn.learners.run import Progress
from ptlearn.report.canvas import as_pixels
from ptlearn.report.wording import flatten

_EARLY_STEPS, _LEAST_GAP, _ROLLOUTS = 4, 2, 10
_BINS = 30


class Monitor:
    """A callback. `seconds` is the time spent in it, which is no part of the fit.

    `history` has a row for each step so far, which is more than none where a fit resumes.
    """

    def __init__(self, folder: Path, simulator: Simulator | None, seed: int, history: list[dict[str, float]]) -> None:
        self.events = EventFile(folder)
        self.simulator, self.seed, self.history = simulator, seed, history
        self.bar: tqdm | None = None
        self.seconds = 0.0
        for row in history:
            self._chart(row)

    def __call__(self, progress: Progress) -> None:
        started, row = time.perf_counter(), {"step": progress.step, **progress.scalars}
        if self.simulator and self._is_due(progress):
            row["utility"] = rollout(progress.policy, self.simulator, 100, seed=self.seed + 1).utility
        self._chart(row)
        self._chart_spreads(progress)
        self.history.append(row)
        if self.bar is None:  # not before, while the steps that lead to the fit show their own
            self.bar = tqdm(desc="Fitting", total=progress.steps, unit="step", leave=False, disable=None)
        self.bar.set_postfix(loss=f"{row['loss']:.3g}", refresh=False)
        self.bar.update(progress.step - self.bar.n)
        self.seconds += time.perf_counter() - started

    def record(self, settings: dict[str, Any], metrics: dict[str, Any], figures: dict[str, Any]) -> None:
        images = [image(f"report/{name}", as_pixels(figure), dataformats="HWC") for name, figure in figures.items()]
        numbers = {f"final/{name}": value for name, value in metrics.items() if isinstance(value, int | float)}
        finals = [scalar(name, value) for name, value in numbers.items()]
        self.events.add([*images, *hparams(flatten(settings), numbers), *finals])
        if selection := metrics.get("selection"):
            scores = [scalar(f"selection/{each['name']}", each["score"]) for each in selection["candidates"]]
            self.events.add([*scores, text("selection/chosen", f"{selection['chosen']}. {selection['reason']}")])

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()

    def _is_due(self, progress: Progress) -> bool:
        """Each of the first steps, and then about ten more times."""
        return progress.step <= _EARLY_STEPS or progress.step % max(_LEAST_GAP, progress.steps // _ROLLOUTS) == 0

    def _chart_spreads(self, progress: Progress) -> None:
        finite = {name: values[values.isfinite()].cpu().numpy() for name, values in progress.histograms().items()}
        summaries = [histogram(f"policy/{name}", values, _BINS) for name, values in finite.items() if len(values)]
        self.events.add(summaries, progress.step)

    def _chart(self, row: dict[str, float]) -> None:
        tags = {name: f"{'rollout' if name == 'utility' else 'train'}/{name}" for name in row if name != "step"}
        self.events.add([scalar(tag, row[name]) for name, tag in tags.items()], int(row["step"]))
