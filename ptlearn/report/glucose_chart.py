"""The day's glucose as a clinic draws it: an ambulatory glucose profile."""

import numpy as np
from matplotlib.figure import Figure

from ptlearn.glucose.insulin import HIGH, LOW
from ptlearn.report.canvas import FONT_SIZE, WIDTH, new_figure, style
from ptlearn.report.palette import INK

_BAND, _TARGET = "#2b6ca3", "#2e8b57"
_TOP = 350  # mg/dL


def profile_chart(profile: dict[str, list[float]], title: str) -> Figure:
    """The median, and the bands from the 25th to the 75th and from the 5th to the 95th percentile."""
    figure = new_figure(2.6, 1.3 * WIDTH)
    axes = figure.subplots()
    hours = np.array(profile["hours"])
    around = np.concatenate([hours - 24, hours, hours + 24])  # so that the curves meet at midnight
    low, lower, median, upper, high = (np.tile(profile[each], 3) for each in ("5", "25", "50", "75", "95"))
    axes.fill_between(around, low, high, color=_BAND, alpha=0.15, linewidth=0)
    axes.fill_between(around, lower, upper, color=_BAND, alpha=0.35, linewidth=0)
    axes.plot(around, median, color=INK, linewidth=1.6)
    axes.hlines([LOW, HIGH], 0, 24, color=_TARGET, linewidth=1)
    style(axes, title, "time of day")
    axes.set(xlim=(0, 24), ylim=(0, _TOP), yticks=[0, LOW, HIGH, 250, _TOP])
    axes.set_xticks(range(0, 25, 6), [f"{hour:02}:00" for hour in range(0, 25, 6)])
    axes.set_ylabel("mg/dL", fontsize=FONT_SIZE, color=INK)
    return figure
