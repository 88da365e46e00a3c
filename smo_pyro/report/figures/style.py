"""The look that all figures share."""

import io
import math
import warnings
from collections.abc import Callable
from typing import Any, Concatenate

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from smo_pyro.support.lengths import in_a_handy_unit
from smo_pyro.support.naming import PIXELS, Naming

BEFORE, AFTER, TARGET = "#8a94a0", "#1f6fb2", "#d9541e"
INK, FAINT = "#1f2933", "#d5dae0"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # for text that a user chose
PANEL = 3.25  # inches: three fit across the report
DEPTH = (0.42, 0.32)  # how far right and up a pixel of depth lands, in the view of a volume
FACE_LIGHT = (1.0, 0.9, 0.7)  # of its front, its top and its side

_PHASES = LinearSegmentedColormap.from_list("phases", ["#1b2f4b", "#4f9bb5", "#f4e7c3"])


def new_figure(width: float, height: float) -> Figure:
    layout = ConstrainedLayoutEngine(w_pad=0.06, h_pad=0.06)
    return Figure((width, height), layout=layout, facecolor="white")


def panel[**P](
    draw: Callable[Concatenate[Axes, P], None], *arguments: P.args, **options: P.kwargs
) -> Figure:
    """One small plot. Fixed margins halve the time, since nothing is drawn twice to fit them."""
    figure = Figure((3.0, 2.6), facecolor="white")
    draw(figure.add_axes((0.23, 0.2, 0.73, 0.7)), *arguments, **options)
    return figure


def panels(count: int, columns: int = 4) -> tuple[Figure, list[Axes]]:
    """A figure of `count` equal axes, in rows."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    side = min(PANEL, 10 / columns)
    figure = new_figure(side * columns, 0.95 * side * rows)
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def dress(axes: Axes, x: str = "", y: str = "") -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(BEFORE)
    axes.tick_params(color=BEFORE, labelcolor=INK, labelsize=9)
    axes.locator_params(nbins=4)
    axes.ticklabel_format(scilimits=(-3, 5))
    axes.set_xlabel(x, color=INK, **LITERAL)
    axes.set_ylabel(y, color=INK, **LITERAL)


def legend(axes: Axes, **options: Any) -> None:
    box = axes.legend(fontsize=8, edgecolor="none", framealpha=0.85, labelcolor=INK, **options)
    for text in box.get_texts():
        text.set(**LITERAL)


def phase_colours(phases: int) -> ListedColormap:
    """From dark to light, like the pictures that `sample` writes."""
    return ListedColormap(_PHASES(np.linspace(0, 1, phases)))


def phase_palette(phases: int) -> np.ndarray:
    """(phases, 3) uint8"""
    return phase_colours(phases)(np.arange(phases), bytes=True)[:, :3]


def phase_key(phases: int, naming: Naming) -> list[tuple[str, str]]:
    """Each phase's name, and its colour in hexadecimal."""
    palette = phase_palette(phases)
    return [(naming.phase(i), f"#{palette[i].tobytes().hex()}") for i in range(phases)]


def scale_bar(width: float, naming: Naming) -> tuple[float, str]:
    """A round length of at most a third of `width` pixels: in pixels, and in words."""
    size, unit = 1.0, PIXELS
    if naming.pixel_size and naming.length_unit:
        size, unit = naming.pixel_size, naming.length_unit
    longest = size * width / 3
    decade = 10.0 ** math.floor(math.log10(longest))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= longest * (1 + 1e-9))
    if unit == PIXELS:
        return length, f"{length:g} {unit}"
    shown, handy = in_a_handy_unit(length, unit)
    return length / size, f"{shown:g} {handy}"


def padded(values: np.ndarray | list[float]) -> tuple[float, float]:
    """Axis limits round the values, also when they are all alike."""
    low, high = float(np.min(values)), float(np.max(values))
    margin = 0.07 * (high - low if high - low > 1e-6 * abs(high) else abs(high) or 1)
    return low - margin, high + margin


def as_png(figure: Figure, dpi: int = 150) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks still reads well in the report's tables.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()
