"""Limits on sizes. They lie above real use, and are checked before memory is allocated."""

import math
from collections.abc import Sequence

from smo_pyro.support.errors import InputError

MAX_IMAGE_PIXELS = 2**30
"""Pixels or voxels in one image file, all pages together."""
MAX_GRID_CELLS = 2**24
"""Pixels or voxels in one microstructure of a process: 4096 x 4096, or 256 cubed."""
MAX_LABELS = 10_000_000
"""Solves or samples in one request."""
MAX_CELLS_IN_MEMORY = 2**33
"""Pixels or voxels in all the microstructures that are held at once, at one byte each."""
MAX_TEXT_BYTES = 2**28
"""Size of a text file."""


def check_grid(shape: Sequence[int], what: str = "shape") -> None:
    if math.prod(shape) > MAX_GRID_CELLS:
        raise InputError(
            f"{what} = {list(shape)} has {math.prod(shape):,} cells, above the limit of "
            f"{MAX_GRID_CELLS:,}; use a coarser grid"
        )


def check_count(count: int, shape: Sequence[int] = (), what: str = "n") -> None:
    """Refuse too many labels, or too many microstructures of `shape` to hold at once."""
    most = min(MAX_LABELS, MAX_CELLS_IN_MEMORY // math.prod(shape))
    if count > most:
        grid = f" for a grid of {' x '.join(map(str, shape))}" if most < MAX_LABELS else ""
        raise InputError(f"{what} = {count:,} is above the limit of {most:,}{grid}; ask for fewer")
