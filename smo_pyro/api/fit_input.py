"""What both kinds of fit do with their arguments, their pictures and their output file."""

import itertools
import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Unpack

import numpy as np

from smo_pyro.images import Micrograph, read_images
from smo_pyro.images.levels import Threshold
from smo_pyro.images.micrograph import compared
from smo_pyro.images.options import ImageOptions, parse_pixel_size
from smo_pyro.images.read import Paths
from smo_pyro.study_file.rewrite import with_process
from smo_pyro.study_file.syntax import chosen, parse_toml
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import Location, prepare_output, read_text
from smo_pyro.support.lengths import in_a_handy_unit
from smo_pyro.support.limits import check_grid
from smo_pyro.support.naming import Naming
from smo_pyro.support.notices import ROUTINE
from smo_pyro.twin.checks import check_slices_are_related
from smo_pyro.twin.material import MOST_PHASES
from smo_pyro.twin.scales import SMALLEST_SIDE

logger = logging.getLogger(__name__)

FAMILIES = ("spectral", "gaussian", "packing", "grains")
PLANE = re.compile(r"(?<![a-z])(xy|xz|yz|yx|zx|zy)(?![a-z])")
DESCRIBED = 10  # pictures

type Source = Location | np.ndarray


def check_dimensions(window: int | None, ndim: int, sections: bool) -> int:
    """Refuses a grid that no fit can have, and returns the twin's number of dimensions."""
    if ndim not in (2, 3):
        raise InputError(f"ndim is {ndim!r}; give 2 or 3")
    if sections:
        ndim = 3
    if window is not None:
        if window < SMALLEST_SIDE:
            raise InputError(f"window is {window}; give at least {SMALLEST_SIDE} pixels")
        check_grid((window,) * ndim, "window")
    return ndim


def checked_family(family: str | None, of_spectral: Mapping[str, object]) -> str | None:
    """An argument that only the spectral family has chooses that family."""
    if family is not None:
        family = chosen("family", family, FAMILIES)
    given = [name.replace("_", "-") for name, value in of_spectral.items() if value is not None]
    if given and family not in (None, "spectral"):
        raise InputError(f"--{given[0]} belongs to the spectral family, not to {family}; remove it")
    return "spectral" if given else family


def check_phase_count(family: str | None, phases: int) -> None:
    if phases > MOST_PHASES and family not in (None, "spectral"):
        raise InputError(
            f"the pictures show {phases} phases, but the family {family} has at most "
            f"{MOST_PHASES}; merge some with --phases, or leave --family out"
        )


def check_output(out: Location | None, inputs: Iterable[Location]) -> None:
    """Refuse before the work a file that could not take the result without loss."""
    if out is not None:
        with_process(prepare_output(out, inputs=inputs), "[process]")


def as_list(images: Paths | np.ndarray | Sequence[np.ndarray]) -> list[Source]:
    return [images] if isinstance(images, str | PathLike | np.ndarray) else list(images)


def read_groups(
    sources: Sequence[Source], ndim: int, threshold: Threshold, **options: Unpack[ImageOptions]
) -> list[list[Micrograph]]:
    """The pictures of each source, with one numbering of the phases."""
    groups = _read(sources, ndim, None, threshold, options)
    counts = {len(picture.fractions) for group in groups for picture in group}
    if not counts:
        raise InputError("there are no images to fit; name a file or a folder")
    if len(counts) > 1:  # some files lack a phase, so their order of values is not enough
        groups = _read(sources, ndim, max(counts), threshold, options)
    pictures = list(compared(itertools.chain(*groups)))
    for picture in pictures[:DESCRIBED]:
        logger.info("%s", picture.describe())
    for picture in pictures:
        if ndim == 3:
            check_slices_are_related(picture)
        if (side := min(picture.image.shape)) < SMALLEST_SIDE:
            advice = "; for separate sections, give --sections" if ndim == 3 else ""
            raise InputError(
                f"{picture.source} has a side of {side} pixels; a fit needs at least "
                f"{SMALLEST_SIDE}{advice}"
            )
    return groups


def _read(
    sources: Sequence[Source],
    ndim: int,
    phases: int | None,
    threshold: Threshold,
    options: ImageOptions,
) -> list[list[Micrograph]]:
    def read(source: Sequence[Location] | np.ndarray) -> list[Micrograph]:
        return list(read_images(source, ndim=ndim, phases=phases, threshold=threshold, **options))

    paths = [Path(source) for source in sources if not isinstance(source, np.ndarray)]
    if len(paths) < len(sources):
        return [read(one if isinstance(one, np.ndarray) else [one]) for one in sources]
    pictures = read(list(dict.fromkeys(paths)))  # at once, so that warnings come only once
    return [[one for one in pictures if _is_in(one, path)] for path in paths]


def _is_in(picture: Micrograph, path: Path) -> bool:
    return picture.file is not None and path in (picture.file, *picture.file.parents)


def with_pixel_sizes(
    groups: Sequence[Sequence[Micrograph]], sizes: str | Sequence[float | str] | None, binning: int
) -> list[Micrograph]:
    """All the pictures, with these sizes in place of those that their files state."""
    pictures = list(itertools.chain(*groups))
    if sizes is None:
        return pictures
    given = _for_each("--pixel-sizes", sizes, groups)
    return [with_pixel_size(*pair, binning) for pair in zip(pictures, given, strict=True)]


def with_pixel_size(picture: Micrograph, size: float | str, binning: int) -> Micrograph:
    spacing = parse_pixel_size(size, picture.image.ndim)
    if len(set(spacing.sizes)) > 1:
        raise InputError(f"{picture.source} is given the pixel size {size}; give one length")
    return replace(picture, pixel_size=spacing.sizes[0] * binning, unit=spacing.unit)


def planes_of(
    groups: Sequence[Sequence[Micrograph]], planes: str | Sequence[str] | None
) -> list[str]:
    """The plane of each picture: as given, or as the name of its file or folder says."""
    if planes is not None:
        found = [str(plane).strip().lower() for plane in _for_each("--planes", planes, groups)]
        for plane in found:
            if not PLANE.fullmatch(plane):
                raise InputError(f"--planes holds {plane!r}; give xy, xz or yz, across then down")
        return found
    pictures = list(itertools.chain(*groups))
    named = [plane_in_name(picture) for picture in pictures]
    if any(named) and not all(named):
        raise InputError(
            f"some sections are named for their plane, but {pictures[named.index(None)].source} "
            "is not; rename it, or give --planes"
        )
    return [plane or "xy" for plane in named]


def plane_in_name(picture: Micrograph) -> str | None:
    if picture.file is None:
        return None
    for name in (picture.file.stem, picture.file.parent.name):
        if found := PLANE.search(name.lower()):
            return found[1]
    return None


def _for_each[T](
    flag: str, values: str | Sequence[T], groups: Sequence[Sequence[Micrograph]]
) -> list[T | str]:
    """One value for each picture, from one for each picture, for each source, or for all."""
    listed: list[T | str] = [*values.split(",")] if isinstance(values, str) else [*values]
    total = sum(map(len, groups))
    if len(listed) == 1:
        return listed * total
    if len(listed) == len(groups):
        return [value for value, group in zip(listed, groups, strict=True) for _ in group]
    if len(listed) != total:
        raise InputError(
            f"{flag} has {len(listed)} entries; give one for each of the {len(groups)} files or "
            f"folders, or for each of the {total} pictures"
        )
    return listed


def naming_of(pixel: Micrograph | None) -> Naming:
    """For scale bars, from the picture whose pixel the twin has."""
    if pixel is None or not pixel.pixel_size or not pixel.unit:
        return Naming()
    size, unit = in_a_handy_unit(pixel.pixel_size, pixel.unit)
    return Naming(pixel_size=size, length_unit=unit)


def pixel_size_notes(pixel: Micrograph | None) -> tuple[str, ...]:
    """A sentence on the size of a pixel, if the files give one."""
    if pixel is None:
        return ()
    size = f"{pixel.pixel_size:.6g} {pixel.unit}".strip()
    use = "for properties in that unit, give it as [physics] pixel_size"
    return (f"A pixel is {size} wide: {use}.",)


def warn_of_units(pixel: Micrograph | None, out: Location | None) -> None:
    """`label` takes a pixel's size from the files, but a run of the study knows them no more."""
    if pixel is None or out is None or not Path(out).is_file():
        return
    physics = parse_toml(read_text(out)).get("physics")
    if not isinstance(physics, dict) or not physics.keys() & {"flow", "geometry"}:
        return
    if "pixel_size" not in physics:
        logger.warning(
            "%s measures lengths, areas and permeabilities in pixels; for the pictures' unit, "
            "which `label` uses, add pixel_size = %.6g under [physics]",
            out,
            pixel.pixel_size,
            extra=ROUTINE,
        )
