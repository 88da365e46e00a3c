"""Warns of pixels that do not look like material: margins, data bars, the air round a core."""

import logging

import numpy as np

from smo_pyro.images.sizes import shape_text

log = logging.getLogger(__name__)

_SMALLEST_SIDE = 16
_MOST_LINES = 128  # that are looked at across each axis, so that a volume costs little


def warn_of_margins(source: str, stored: np.ndarray, image: np.ndarray) -> None:
    """`stored` holds the file's values, and `image` the phases on the solver's grid."""
    if min(image.shape) <= 4 and max(image.shape) > 64 * min(image.shape):
        log.warning(
            "%s is read as an image of %s pixels; if it is a list of points or was flattened, "
            "save it as a grid",
            source,
            shape_text(image.shape),
        )
    if min(stored.shape[-2:]) < _SMALLEST_SIDE or min(image.shape) < 2:
        return
    ranges = []
    for axis, name in enumerate("zyx"[-image.ndim :]):
        side = stored.shape[axis]
        start, stop = _material(_lines(stored, axis))
        if (start, stop) == (0, side):  # noise can hide a margin among the stored values
            ends = _material(_lines(image, axis))
            start, stop = (round(end * side / image.shape[axis]) for end in ends)
        if (start, stop) != (0, side):
            ranges.append(f"{name}={start}:{stop}")
    if ranges:
        log.warning(
            "%s seems to have a margin or a data bar, which is counted as material; "
            "--crop %s leaves it out",
            source,
            ",".join(reversed(ranges)),
        )
    elif _is_round(image if image.ndim == 2 else image[len(image) // 2]):
        log.warning(
            "%s seems to show a round specimen, whose surroundings are counted as material; "
            "--crop it to a square inside",
            source,
        )


def _lines(array: np.ndarray, axis: int) -> np.ndarray:
    """(positions along `axis`, pixels at each)"""
    moved = np.moveaxis(array, axis, 0)
    if moved.ndim == 3:
        moved = moved[:, :: max(1, moved.shape[1] // 16)]
    return moved.reshape(len(moved), -1)


def _material(lines: np.ndarray) -> tuple[int, int]:
    """The range of lines between bands of blank ones that end at a straight edge."""
    count = len(lines)
    changes = (lines[:, 1:] != lines[:, :-1]).mean(axis=1)
    usual = np.median(changes)
    # A specimen's grey values are noisy, and a caption's are flat even where it has letters.
    blank = changes < usual / 2 if usual > 0.6 else changes == 0
    reach = count // 3
    if count < _SMALLEST_SIDE or blank[reach : count - reach].any():
        return 0, count
    return _band(lines, blank[:reach]), count - _band(lines[::-1], blank[::-1][:reach])


def _band(lines: np.ndarray, blank: np.ndarray) -> int:
    if blank.sum() < 2 or not blank[0]:
        return 0
    width = int(np.flatnonzero(blank)[-1]) + 1
    other = (lines[width : len(lines) * 2 // 3] != lines[width - 1, 0]).mean(axis=1)
    # A particle begins with a sliver. Material that was cut off is there in full at once.
    is_abrupt = other[0] > max(other.mean() / 2, 0.1) and other[0] > 0.8 * other[:3].max()
    next_line = lines[width]
    return width if is_abrupt and (next_line[1:] != next_line[:-1]).sum() >= 4 else 0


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
