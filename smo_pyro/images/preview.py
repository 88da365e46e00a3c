"""A picture of what was read, with the phases coloured, so that a misread shows at a glance."""

import math
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from smo_pyro.images.micrograph import Micrograph
from smo_pyro.images.sizes import shape_text
from smo_pyro.images.spacing import length_text
from smo_pyro.support.files import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

SUFFIXES = (".png", ".pdf", ".svg")
MOST_IMAGES = 12
# Okabe and Ito's colours, which colour-blind readers can tell apart. None is the page's white.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#000000")
_LONGEST_SIDE = 1024


def save_preview(path: Path, micrographs: Sequence[Micrograph]) -> None:
    """A panel for each image, or three middle sections for each volume."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    is_volume = micrographs[0].image.ndim == 3
    columns = 1 if is_volume else min(len(micrographs), 3)
    rows = math.ceil(len(micrographs) / columns)
    width = 11 if is_volume else max(4.2 * columns, 6)
    tallest = max(one.image.shape[-2] / one.image.shape[-1] for one in micrographs)
    height = 4.8 if is_volume else 1.6 + min(3.4, (width / columns - 0.7) * tallest)
    with rc_context({"text.parse_math": False, "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a file's name may be in any script
        figure = Figure((width, height * rows), layout="constrained")
        cells = figure.subfigures(rows, columns, squeeze=False).ravel()
        for cell, micrograph in zip(cells, micrographs, strict=False):
            _draw(cell, micrograph)
        with atomic_write(path) as temporary:
            figure.savefig(temporary, dpi=110)


def _draw(cell: "SubFigure", micrograph: Micrograph) -> None:
    from matplotlib.colors import to_rgba_array
    from matplotlib.patches import Patch

    image = micrograph.image
    colours = np.resize(to_rgba_array(_COLOURS), (len(micrograph.fractions), 4))
    sections = [("", "yx", image)]
    if image.ndim == 3:
        sections = [
            (f"{name} = {side // 2}", "zyx".replace(name, ""), image.take(side // 2, axis))
            for axis, (name, side) in enumerate(zip("zyx", image.shape, strict=True))
        ]
    panels = cell.subplots(1, len(sections), squeeze=False)[0]
    for axes, (title, names, sheet) in zip(panels, sections, strict=True):
        step = math.ceil(max(sheet.shape) / _LONGEST_SIDE)
        extent = (0, sheet.shape[1], sheet.shape[0], 0)
        axes.imshow(colours[sheet[::step, ::step]], extent=extent, interpolation="nearest")
        axes.set(xlabel=names[1], ylabel=names[0])
        axes.set_title(title, fontsize=9)
        axes.locator_params(integer=True, nbins=5)
    size = f"{shape_text(image.shape)} pixels"
    if micrograph.pixel_size is not None:
        size += f" of {length_text(micrograph.pixel_size, micrograph.unit)}"
    name = micrograph.source
    cell.suptitle(f"{name if len(name) < 48 else '...' + name[-44:]}\n{size}", fontsize=10)
    keys = [
        Patch(
            color=colours[phase],
            label=f"phase {phase}, {micrograph.fractions[phase]:.1%}: value "
            + textwrap.shorten(text.replace("+", " + "), 30, placeholder=" ..."),
        )
        for phase, text in list(micrograph.values.items())[: len(_COLOURS)]
    ]
    cell.legend(handles=keys, loc="outside lower center", frameon=False, fontsize=9)
