"""The size distribution of a phase, as its local thickness (Hildebrand and Rüegsegger, 1997)."""

import ctypes
import math
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from smo_pyro.physics.inputs import is_number
from smo_pyro.physics.linear_problem import choice
from smo_pyro.support.errors import InputError
from smo_pyro.support.native import call, load_kernel

PERCENTILES = (10, 50, 90)
LARGEST_RADIUS = 2**12  # in pixels; it keeps sums of squares within the kernel's 32 bits


def local_thickness(
    image: ArrayLike, phase: int, *, pixel_size: float = 1.0, boundary: str = "faces"
) -> np.ndarray:
    """For each pixel of a phase, the diameter of the largest ball in that phase that covers it.

    Other pixels get 0, so `thickness[image == phase]` is the size distribution by volume. A ball's
    radius reaches to the centre of the nearest pixel of another phase. No diameter exceeds the
    image's longest side.

    Args:
        image: Phase numbers, (y, x) or (z, y, x).
        phase: Whose thickness is measured.
        pixel_size: The length of a pixel's side, which gives the diameters their unit.
        boundary: "faces" lets a ball stand out of the image; "periodic" wraps it round.
    """
    array = np.asarray(image)
    if array.ndim not in (2, 3) or array.size == 0 or array.dtype.kind not in "buif":
        raise InputError(
            f"The image has shape {array.shape} and type {array.dtype}; give phase numbers of "
            "shape (y, x) or (z, y, x)."
        )
    if not isinstance(phase, int | np.integer) or phase < 0:
        raise InputError(f"phase is {phase!r}; give the number of a phase: 0, 1 and so on.")
    if not is_number(pixel_size) or not 0 < pixel_size < math.inf:
        raise InputError(f"pixel_size is {pixel_size!r}; give a length above 0.")
    periodic = choice("boundary", boundary, ("faces", "periodic")) == "periodic"
    return pixel_size * _diameters(_covering_balls(array == phase, periodic), array.shape)


def size_percentiles(mask: np.ndarray, periodic: bool) -> np.ndarray:
    """The `PERCENTILES` of the local thickness by volume, in pixels; 0 for an empty mask."""
    volumes = np.bincount(_covering_balls(mask, periodic)[mask], minlength=1).cumsum()
    squared_radii = np.searchsorted(100 * volumes, volumes[-1] * np.array(PERCENTILES))
    return _diameters(squared_radii, mask.shape)


def _diameters(squared_radii: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.minimum(2 * np.sqrt(squared_radii), max(shape))


def _covering_balls(mask: np.ndarray, periodic: bool) -> np.ndarray:
    """The squared radius of the largest ball that covers each pixel."""
    kernel = load_kernel(Path(__file__).with_name("thickness.c"))
    nz, ny, nx = (1, *mask.shape)[-3:]
    squares = _squared_distances(kernel, mask, periodic)

    largest = int(squares.max())
    holds = np.zeros((largest + 1, 3), np.int32)
    call(kernel.containment, holds, largest, mask.ndim)
    centres = np.empty(np.count_nonzero(mask), np.int64)
    kernel.ridge.restype = ctypes.c_int64
    centres = centres[: call(kernel.ridge, squares, holds, centres, nz, ny, nx)]
    centres = centres[np.argsort(-squares.ravel()[centres], kind="stable")]

    sizes = np.zeros(mask.shape, np.int32)
    done = np.zeros((nz, ny, math.ceil(nx / 64)), np.uint64)
    call(kernel.paint, squares, centres, len(centres), sizes, done, nz, ny, nx, periodic)
    return sizes


def _squared_distances(kernel: ctypes.CDLL, mask: np.ndarray, periodic: bool) -> np.ndarray:
    """From each pixel to the nearest one outside the mask, up to half the longest side."""
    radius = min(max(mask.shape) / 2, LARGEST_RADIUS)
    squares = np.ascontiguousarray(mask * np.int32(math.ceil(radius**2)))
    spare = np.empty_like(squares)
    for axis in reversed(range(mask.ndim)):
        before, after = math.prod(mask.shape[:axis]), math.prod(mask.shape[axis + 1 :])
        call(kernel.spread, squares, spare, before, mask.shape[axis], after, periodic)
        squares, spare = spare, squares
    return squares
