"""Warns of pixels that do not look like material: margins, data bars, the air round a core."""

import logging
from typing import NamedTuple

import numpy as np

from smo_pyro.images.sizes import shape_text

log = logging.getLogger(__name__)

_SMALLEST_SIDE = 16
_FEWEST_CHANGES = 5
_MOST_NAMED = 3
_MOST_LINES = 128  # that are searched for a round outline


class _Band(NamedTuple):
    """Blank lines at one side of an image."""

    width: int = 0
    is_cut: bool = False  # whether the material beside it ends at a straight edge


class MarginWarnings:
    """Pictures from one source share their margins, so only the first few are named."""

    def __init__(self) -> None:
        self.count = 0

    def check(self, source: str, stored: np.ndarray, image: np.ndarray) -> None:
        """`stored` holds the file's values, and `image` the phases on the solver's grid."""
        if doubt := _doubt(stored, image):
            self.count += 1
            if self.count <= _MOST_NAMED:
                log.warning("%s %s", source, doubt)

    def finish(self) -> None:
        if self.count > _MOST_NAMED:
            log.warning("%d more files seem to show more than material", self.count - _MOST_NAMED)


def _doubt(stored: np.ndarray, image: np.ndarray) -> str | None:
    if min(image.shape) <= 4 and max(image.shape) > 64 * min(image.shape):
        return (
            f"is read as an image of {shape_text(image.shape)} pixels; if it is a list of points "
            "or was flattened, save it as a grid"
        )
    if min(stored.shape[-2:]) < _SMALLEST_SIDE or min(image.shape) < 2:
        return None
    # Noise can hide a margin among the stored values.
    if ranges := _ranges(stored, stored.shape) or _ranges(image, stored.shape):
        return (
            "seems to have a margin or a data bar, which is counted as material; "
            f"--crop {','.join(reversed(ranges))} leaves it out"
        )
    if _is_round(image if image.ndim == 2 else image[len(image) // 2]):
        return (
            "seems to show a round specimen, whose surroundings are counted as material; "
            "--crop it to a square inside"
        )
    return None


def _ranges(array: np.ndarray, shape: tuple[int, ...]) -> list[str]:
    """What to keep along each axis that has a margin, in pixels of a grid of `shape`."""
    bands = [_bands(array, axis) for axis in range(array.ndim)]
    if not any(band.is_cut for pair in bands for band in pair):
        return []
    # One sure margin makes the blank bands on other sides likely ones.
    ranges = []
    for name, side, own, pair in zip("zyx"[-array.ndim :], shape, array.shape, bands, strict=True):
        start, end = (round(band.width * side / own) for band in pair)
        if start or end:
            ranges.append(f"{name}={start}:{side - end}")
    return ranges


def _bands(array: np.ndarray, axis: int) -> tuple[_Band, _Band]:
    """At the two ends of an axis."""
    lines = np.moveaxis(array, axis, 0)
    if lines.ndim == 3:  # a sample, since the scan may be larger than memory
        lines = lines[:, :: max(1, lines.shape[1] // 16)]
    changes = (lines[..., 1:] != lines[..., :-1]).reshape(len(lines), -1).sum(axis=1)
    usual, reach = float(np.median(changes)), len(lines) // 3
    # A specimen's grey values are noisy, and a caption's are flat even where it has letters.
    blank = changes < usual / 2 if usual > 0.6 * lines[0].size else changes == 0
    if len(lines) < _SMALLEST_SIDE or blank[reach:-reach].any():
        return _Band(), _Band()
    return _band(changes, blank[:reach], usual), _band(changes[::-1], blank[::-1][:reach], usual)


def _band(changes: np.ndarray, blank: np.ndarray, usual: float) -> _Band:
    """From how often the value changes along each line, and which lines are blank."""
    if blank.sum() < 2 or not blank[:2].any():
        return _Band()
    width = int(np.flatnonzero(blank)[-1]) + 1
    # Particles begin one by one. Material that was cut off is there in full at once.
    return _Band(width, changes[width] >= max(0.7 * usual, _FEWEST_CHANGES))


def _is_round(image: np.ndarray) -> bool:
    """Whether one phase fills the corners, and a mixture reaches the rim of a centred disc."""
    sheet = image[tuple(slice(None, None, max(1, side // _MOST_LINES)) for side in image.shape)]
    if min(sheet.shape) < 4 * _SMALLEST_SIDE:
        return False
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in sheet.shape), indexing="ij")
    radius, other = np.hypot(x, y), sheet != sheet[0, 0]
    if not other.any() or (rim := radius[other].max()) > 1.05 or rim < 0.7:
        return False
    inside, at_rim = other[radius < 0.9 * rim].mean(), other[abs(radius / rim - 0.95) < 0.03].mean()
    return bool(0.1 < inside < 0.98 and at_rim > 0.7 * inside)
