"""A microstructure as a picture on a page. It needs no plotting, so a page can afford many."""

import io
from dataclasses import dataclass

import numpy as np
from PIL import Image

from smo_pyro.report.figures.style import DEPTH, FACE_LIGHT, phase_palette, scale_bar
from smo_pyro.support.naming import Naming

BLOCK_WIDTH = 480  # pixels, enough for print


@dataclass(frozen=True)
class Picture:
    png: bytes
    bar_share: float
    """The length of the scale bar, as a share of the picture's width."""
    bar_text: str
    caption: str


def picture_of(image: np.ndarray, phases: int, naming: Naming, caption: str = "") -> Picture:
    """A section (y, x) as it is, or a volume (z, y, x) as a block with x across and z up."""
    colours = phase_palette(phases)[np.atleast_2d(image).astype(int)]
    width = float(image.shape[-1])
    if image.ndim == 3:
        drawn = _block(colours)
        width += DEPTH[0] * image.shape[1]
    else:
        drawn = Image.fromarray(colours)
    buffer = io.BytesIO()
    drawn.save(buffer, "png")
    pixels, text = scale_bar(width, naming)
    return Picture(buffer.getvalue(), pixels / width, text, caption)


def _block(colours: np.ndarray) -> Image.Image:
    """Three faces of (z, y, x, 3) in oblique view."""
    nz, ny, nx, _ = colours.shape
    right, up = DEPTH
    zoom = BLOCK_WIDTH / (nx + right * ny)
    height = round(zoom * (nz + up * ny))
    # Each face, with where its columns, its rows and its origin land: x to the right, and z up.
    faces: list[tuple[np.ndarray, list[list[float]]]] = [
        (colours[:, 0], [[1, 0, 0], [0, 1, 0]]),
        (colours[-1], [[1, right, 0], [0, up, nz]]),
        (colours[:, :, -1], [[right, 0, nx], [up, 1, 0]]),
    ]
    onto_canvas = np.array([[zoom, 0, 0], [0, -zoom, height], [0, 0, 1]])
    canvas = Image.new("RGBA", (BLOCK_WIDTH, height))
    for (face, placement), light in zip(faces, FACE_LIGHT, strict=True):
        back = np.linalg.inv(onto_canvas @ np.vstack([placement, [0, 0, 1]]))
        shaded = Image.fromarray((face * light).astype(np.uint8)).convert("RGBA")
        affine = back[:2].ravel().tolist()
        canvas.alpha_composite(shaded.transform(canvas.size, Image.Transform.AFFINE, affine))
    return canvas
