"""Values with their intervals, the candidates' scores, and the training curves."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from ptlearn.report.canvas import FONT_SIZE, new_figure, plain, style
from ptlearn.report.palette import INK, LEARNED, LOGGED, MUTED, RULE
from ptlearn.report.verdict import Comparison

History = Sequence[Mapping[str, float]]

# "value" is left out: it is the learner's own opinion, and a rising curve would pass for evidence.
CURVES = {
    "loss": "Loss",
    "pt_error": "pT error",
    "support_size": "Actions per state",
    "utility": "Simulated reward",
}
_MOST_POINTS = 400


def values_chart(comparison: Comparison) -> Figure:
    figure = new_figure(2.1, 3.9)
    both, gain = figure.subplots(2, height_ratios=[2, 1])
    for axes, row, colour, (value, lower, upper) in (
        (both, 1, LEARNED, comparison.learned),
        (both, 0, LOGGED, comparison.logged),
        (gain, 0, INK, comparison.gain),
    ):
        if math.isfinite(upper - lower):
            axes.plot([lower, upper], [row, row], color=colour, linewidth=2, marker="|", markersize=7)
        axes.plot(value, row, "o", color=colour, markersize=6)
    gain.axvline(0, color=MUTED, linewidth=1, linestyle=":")
    style(both)
    style(gain, xlabel=plain(comparison.measure, 44))
    for axes, names in ((both, ["Logged care", "Learned policy"]), (gain, ["Gain"])):
        axes.set_yticks(range(len(names)), names, color=INK)
        axes.set_ylim(-0.6, len(names) - 0.4)
        axes.tick_params(axis="y", length=0)
        axes.locator_params(axis="x", nbins=4)
    return figure


def candidates_chart(selection: Mapping[str, Any]) -> Figure:
    """Each candidate's simulated gain over a copy of the care, and its score after the charge."""
    candidates = selection["candidates"]
    figure = new_figure(0.75 + 0.17 * len(candidates), 3.9)
    axes, rows = figure.subplots(), range(len(candidates))
    gains, scores = ([each[key] for each in candidates] for key in ("gain", "score"))
    colours = [LEARNED if each["name"] == selection["chosen"] else MUTED for each in candidates]
    axes.axvline(0, color=MUTED, linewidth=1, linestyle=":")
    axes.hlines(rows, gains, scores, colours, linewidth=1)
    axes.scatter(gains, rows, 16, facecolors="white", edgecolors=colours, zorder=3)
    axes.scatter(scores, rows, 22, colours, zorder=4)
    style(axes, xlabel="Gain over a copy of the care")
    axes.set_yticks(rows, [plain(each["name"], 24) for each in candidates])
    for label, colour in zip(axes.get_yticklabels(), colours, strict=True):
        label.set(color=colour, fontweight="bold" if colour == LEARNED else "normal")
    axes.set_ylim(len(candidates) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.locator_params(axis="x", nbins=4)
    return figure


def training_charts(history: History) -> dict[str, Figure]:
    charts = {}
    for name, title in CURVES.items():
        steps, values = _curve(history, name)
        if not steps:
            continue
        charts[name] = new_figure(1.6, 2.3)
        axes = charts[name].subplots()
        style(axes, title, "Step")
        axes.plot(steps, values, color=LEARNED, marker="." if len(steps) < 30 else "", label="training")
        held_out = _curve(history, "held_out_loss")
        if name == "loss" and held_out[0]:
            axes.plot(*held_out, color=LOGGED, marker=".", label="held out")
            axes.legend(frameon=False, fontsize=FONT_SIZE - 1)
        axes.grid(axis="y", color=RULE, linewidth=0.6)
        axes.tick_params(axis="y", length=0)
        axes.locator_params(axis="x", nbins=4, integer=True, min_n_ticks=1)
        axes.locator_params(axis="y", nbins=4)
    return charts


def _curve(history: History, name: str) -> tuple[list[float], list[float]]:
    known = [entry for entry in history if math.isfinite(entry.get(name, math.nan))]
    kept = known[: -1 : len(known) // _MOST_POINTS + 1] + known[-1:]
    return [entry["step"] for entry in kept], [entry[name] for entry in kept]
