"""Survival curves, and how often the logged care made the policy's choices."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ptlearn.data.survival import Survival
from ptlearn.report.canvas import FONT_SIZE, new_figure, plain, style
from ptlearn.report.findings import Curves, Overlap
from ptlearn.report.palette import INK, LEARNED, LOGGED, RULE

_COLOURS = {"learned policy": LEARNED, "logged care": LOGGED}
_OTHER = "#d98a14"  # and dashed, since a fixed treatment's curve may lie on the policy's


def survival_chart(curves: Curves, survival: Survival) -> Figure:
    """With a competing event, 1 - risk is nobody's survival, so the risk itself is drawn."""
    figure = new_figure(2.9, 3.9)
    axes = figure.subplots()
    title = f"Risk of {survival.event}" if survival.competing else f"Free of {survival.event}"
    style(axes, plain(title, 40), plain(survival.clock, 48))
    times = np.array(curves.times) - curves.times[0] + survival.start  # on the scale of `until`
    lines = []
    for name, risks in curves.risks.items():
        heights = np.array(risks) if survival.competing else 1 - np.array(risks)
        look = {"color": _COLOURS.get(name, _OTHER), "linestyle": "-" if name in _COLOURS else "--"}
        lines += axes.step(times, heights, where="post", linewidth=1.8, **look)  # type: ignore[arg-type]
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:z.4g}%")
    axes.grid(axis="y", color=RULE, linewidth=0.6)
    axes.tick_params(axis="y", length=0)
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    names = [plain(name, 24) for name in curves.risks]
    axes.legend(lines, names, frameon=False, fontsize=FONT_SIZE - 1, labelcolor=INK)
    return figure


def overlap_chart(overlap: Overlap) -> Figure:
    figure = new_figure(1.9, 3.9)
    axes = figure.subplots()
    style(axes, "Share of the policy's choices", "The logged care's chance of the same choice")
    width = 1 / len(overlap.histogram)
    axes.bar((np.arange(len(overlap.histogram)) + 0.5) * width, overlap.histogram, 0.92 * width, color=LEARNED)
    axes.set_xlim(0, 1)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.tick_params(axis="y", length=0)
    axes.locator_params(axis="y", nbins=4, steps=[1, 2, 5, 10])
    return figure
