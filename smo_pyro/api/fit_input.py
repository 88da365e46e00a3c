"""What both kinds of fit do with their pictures and their output file."""

import logging
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Unpack

import numpy as np

from smo_pyro.images import Micrograph, read_images
from smo_pyro.images.levels import Threshold
from smo_pyro.images.micrograph import compared
from smo_pyro.images.options import ImageOptions
from smo_pyro.images.read import Paths
from smo_pyro.study_file.rewrite import with_process
from smo_pyro.study_file.syntax import parse_toml
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import Location, prepare_output, read_text
from smo_pyro.support.limits import check_grid

logger = logging.getLogger(__name__)

LARGEST_SIDE = {2: 256, 3: 48}
SMALLEST_SIDE = 8
_MAX_LAG = {2: 24, 3: 10}
_DESCRIBED = 10  # pictures
_SAME_SIZE = 1.02


def check_window(window: int | None, ndim: int) -> None:
    """Refuse a grid that no fit can have."""
    if ndim not in (2, 3):
        raise InputError(f"ndim is {ndim!r}; give 2 or 3")
    if window is None:
        return
    if window < SMALLEST_SIDE:
        raise InputError(f"window is {window}; give at least {SMALLEST_SIDE} pixels")
    check_grid((window,) * ndim, "window")


def check_output(out: Location | None, inputs: Iterable[Location]) -> None:
    """Refuse before the work a file that could not take the result without loss."""
    if out is not None:
        with_process(prepare_output(out, inputs=inputs), "[process]")


def as_list(images: Paths | np.ndarray) -> list[Location]:
    """The paths among the images."""
    if isinstance(images, np.ndarray):
        return []
    return [images] if isinstance(images, str | PathLike) else list(images)


def read_pictures(
    images: Sequence[Location] | np.ndarray,
    ndim: int,
    threshold: Threshold,
    **options: Unpack[ImageOptions],
) -> list[Micrograph]:
    """All the pictures, with one numbering of the phases."""
    read = list(read_images(images, ndim=ndim, threshold=threshold, **options))
    if not read:
        raise InputError("there are no images to fit; name a file or a folder")
    counts = {len(micrograph.fractions) for micrograph in read}
    if len(counts) > 1:  # some files lack a phase, so their order of values is not enough
        phases = max(counts)
        read = list(read_images(images, ndim=ndim, phases=phases, threshold=threshold, **options))
    read = list(compared(read))
    for micrograph in read[:_DESCRIBED]:
        logger.info("%s", micrograph.describe())
    smallest = min(read, key=lambda micrograph: min(micrograph.image.shape))
    if (side := min(smallest.image.shape)) < SMALLEST_SIDE:
        raise InputError(
            f"{smallest.source} has a side of {side} pixels; a fit needs at least {SMALLEST_SIDE}"
        )
    return read


def unequal_pixels(pictures: Sequence[Micrograph]) -> str | None:
    """A message, if the files give different sizes of a pixel."""
    sources = {picture.pixel_size: picture.source for picture in pictures if picture.pixel_size}
    if not sources or (most := max(sources)) <= _SAME_SIZE * (least := min(sources)):
        return None
    return (
        f"a pixel is {least:.4g} wide in {sources[least]} but {most:.4g} in {sources[most]}, and a "
        "fit measures features in pixels; bring the pictures to one scale, or give --pixel-size "
        "if the files are wrong"
    )


def pixel_size_notes(pictures: Sequence[Micrograph]) -> list[str]:
    """A sentence on the size of a pixel, if the files give one."""
    sizes = [f"{one.pixel_size:.6g} {one.unit}".strip() for one in pictures if one.pixel_size]
    use = "for properties in that unit, give it as [physics] pixel_size"
    return [f"A pixel is {size} wide: {use}." for size in sizes[:1]]


def warn_of_units(pictures: Sequence[Micrograph], out: Location | None) -> None:
    """`label` takes a pixel's size from the files, but a run of the study knows them no more."""
    size = next((one.pixel_size for one in pictures if one.pixel_size), None)
    if size is None or out is None or not Path(out).is_file():
        return
    physics = parse_toml(read_text(out)).get("physics")
    if not isinstance(physics, dict) or "pixel_size" in physics:
        return
    if physics.keys() & {"flow", "geometry"}:
        logger.warning(
            "%s measures lengths, areas and permeabilities in pixels; for the pictures' unit, "
            "which `label` uses, add pixel_size = %.6g under [physics]",
            out,
            size,
        )


def common_sides(images: Iterable[np.ndarray]) -> tuple[int, ...]:
    """The largest shape that fits in every image."""
    return tuple(np.min([image.shape for image in images], axis=0).tolist())


def max_lag(sides: Sequence[int]) -> int:
    """In pixels along each axis, over which autocovariances are compared."""
    return min(_MAX_LAG[len(sides)], min(sides) // 4)
