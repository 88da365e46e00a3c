"""Pictures of several magnifications, brought to one size of pixel."""

from collections.abc import Sequence

import numpy as np

from smo_pyro.images import Micrograph
from smo_pyro.support.errors import InputError
from smo_pyro.twin.material import Picture, crossings

SAME_SIZE = 1.02
RESOLVED = 4.0  # pixels in the mean chord of the thinnest phase
SMALLEST_SIDE = 8


def twins_pixel(pictures: Sequence[Micrograph]) -> Micrograph | None:
    """The picture whose pixel the twin takes, if any states a size.

    The coarsest that resolves the features shows the most of them in a window.
    """
    sized = sorted((one for one in pictures if one.pixel_size), key=lambda one: one.pixel_size or 0)
    if not sized or _ratio(sized[-1], sized[0]) == 1:
        return sized[0] if sized else None
    if len({one.unit for one in sized}) > 1 or len(sized) < len(pictures):
        odd = next(one for one in pictures if not one.pixel_size or one.unit != sized[0].unit)
        raise InputError(
            f"the pictures differ in magnification, but the size of a pixel in {odd.source} is "
            "unknown or has another unit; give each one's with --pixel-sizes, or in a table of "
            "trials in a column pixel_size"
        )
    thinnest = min(_thinnest_chord(one) for one in sized if _ratio(one, sized[0]) == 1)
    shortest = min(min(one.image.shape) * _ratio(one, sized[0]) for one in sized)
    coarsest = min(thinnest / RESOLVED, shortest / (4 * SMALLEST_SIDE))
    return [one for one in sized if _ratio(one, sized[0]) <= max(coarsest, 1)][-1]


def at_one_scale(
    pictures: Sequence[Micrograph], planes: Sequence[str], pixel: Micrograph | None
) -> list[Picture]:
    """Finer pictures are sampled at the twin's pixels. Coarser ones keep theirs."""
    found = []
    for picture, plane in zip(pictures, planes, strict=True):
        ratio, image = 1.0 if pixel is None else _ratio(picture, pixel), picture.image
        if ratio < 1:
            places = [(np.arange(int(side * ratio)) + 0.5) / ratio for side in image.shape]
            image = image[np.ix_(*(one.astype(int) for one in places))]
        found.append(Picture(image, plane, max(round(ratio, 2), 1.0)))
    return found


def _ratio(picture: Micrograph, other: Micrograph) -> float:
    ratio = (picture.pixel_size or other.pixel_size or 1) / (other.pixel_size or 1)
    return 1.0 if 1 / SAME_SIZE <= ratio <= SAME_SIZE else ratio


def _thinnest_chord(picture: Micrograph) -> float:
    chords = [np.inf]
    for phase, fraction in enumerate(picture.fractions):
        mask = picture.image == phase
        if ends := np.mean([crossings(mask, axis) for axis in range(mask.ndim)]):
            chords.append(2 * fraction / ends)
    return float(min(chords))
