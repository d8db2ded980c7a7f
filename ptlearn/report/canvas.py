"""The look of every figure, users' text in one, and a figure as an image."""

import base64
import io
import threading
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ptlearn.report.palette import INK, MUTED, RULE

WIDTH = 3.4  # inches: legible across a phone, and three fit across a sheet of paper
FONT_SIZE = 9

_TURN = threading.RLock()  # matplotlib's settings and the filters of warnings are shared by all threads


def new_figure(height: float, width: float = WIDTH) -> Figure:
    figure = Figure((width, height), dpi=150, layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)  # one renderer for the layout and the pixels, so that each text is measured once
    return figure


def style(axes: Axes, title: str = "", xlabel: str = "") -> None:
    axes.set_facecolor("white")
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(RULE)
    axes.tick_params(labelsize=FONT_SIZE - 0.5, labelcolor=MUTED, color=RULE, length=3)
    # A given `y` spares matplotlib a slow search for the title's place.
    axes.set_title(title, loc="left", y=1, pad=4, fontsize=FONT_SIZE, fontweight="bold", color=INK)
    axes.set_xlabel(xlabel, fontsize=FONT_SIZE, color=INK)


def plain(text: str, room: int) -> str:
    """One line of at most `room` letters' width, which matplotlib will not read as a formula."""
    text = "".join(" " if unicodedata.category(each) in ("Cc", "Cs", "Cn") else each for each in text)
    if any(unicodedata.east_asian_width(each) == "W" for each in text):
        room //= 2
    if len(text) > room:
        # Long names often differ only at the end.
        tail = room // 3
        text = f"{text[: room - tail - 1]}…{text[len(text) - tail :]}"
    return text.replace("$", r"\$")


def as_data_url(figure: Figure) -> str:
    image = io.BytesIO()
    # Text stays text, so the browser's fonts draw the scripts that matplotlib's lack. The salt makes pages repeatable.
    with _TURN, rc_context({"svg.fonttype": "none", "svg.hashsalt": "ptlearn"}), _any_script():
        _fix_layout(figure)
        figure.savefig(image, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def as_pixels(figure: Figure) -> np.ndarray:
    """(height, width, 3) bytes."""
    canvas = figure.canvas if isinstance(figure.canvas, FigureCanvasAgg) else FigureCanvasAgg(figure)
    with _TURN, _any_script():
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]


def _fix_layout(figure: Figure) -> None:
    """Place the parts once. Left to itself, matplotlib does so for every image, and with a trial drawing."""
    engine = figure.get_layout_engine()
    if engine:
        engine.execute(figure)
        figure.set_layout_engine(None)


@contextmanager
def _any_script() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield
