"""Microstructures -> arrays, pictures and grids."""

import math
from collections.abc import Callable, Collection, Iterator
from functools import partial
from os import PathLike
from pathlib import Path
from typing import IO

import numpy as np
import tifffile
from PIL import Image

from smo_pyro.images.abaqus import write_abaqus
from smo_pyro.images.vtk.write import write_legacy, write_vti
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import atomic_write

_Writer = Callable[[IO[bytes], np.ndarray], None]


def check_writable(path: str | PathLike[str]) -> None:
    """Refuse an unknown file type, before any work is done for it.

    Args:
        path: The file that `write_images` is to write.
    """
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} is of no type that can be written; use {', '.join(SUFFIXES)}")


def write_images(
    path: str | PathLike[str],
    images: np.ndarray,
    phases: int = 2,
    *,
    pixel_size: float = 1.0,
    solid: Collection[int] | None = None,
) -> list[Path]:
    """Write phase numbers (N, *shape) in the format that the suffix names; return the files.

    .npy holds them all, as does a TIFF of 2-D images. Otherwise several images get numbered
    files, and a volume in PNG becomes a folder of slices. Pictures run from black to white.
    .inp is a mesh for Abaqus, and .vti a grid for DAMASK.

    Args:
        path: The file to write.
        images: (N, *shape) phase numbers.
        phases: How many phases there are, which sets their shades of grey.
        pixel_size: The side of a pixel in .inp, .vti and .vtk files.
        solid: The phases that get elements in an .inp file; by default all.
    """
    check_writable(path)
    path, images = Path(path), np.asarray(images)
    if images.ndim not in (3, 4) or images.size == 0:
        raise InputError(f"images have shape {images.shape}; give (N, y, x) or (N, z, y, x)")
    if images.min() < 0 or images.max() >= phases or not np.array_equal(images, images // 1):
        raise InputError(f"images must hold phase numbers from 0 to {phases - 1}; check `phases`")
    suffix, images = path.suffix.lower(), images.astype(np.uint8, copy=False)
    if not 0 < pixel_size < math.inf:
        raise InputError(f"pixel_size is {pixel_size!r}; give a length above 0")
    if solid is not None and suffix != ".inp":
        raise InputError(f"{path} holds every phase; only an .inp file takes `solid`")
    write: _Writer
    if suffix == ".inp":
        write = partial(write_abaqus, pixel_size=pixel_size, solid=solid)
    elif suffix in _GRIDS:
        write = partial(_GRIDS[suffix], pixel_size=pixel_size)
    elif suffix == ".npy":
        write = np.save
    else:
        write = _PICTURES[suffix]
        images = np.linspace(0, 255, phases).round().astype(np.uint8)[images]
    written = []
    for file_path, pixels in _files(path, images):
        file_path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(file_path) as temporary, temporary.open("wb") as file:
            write(file, pixels)
        written.append(file_path)
    return written


def _files(path: Path, images: np.ndarray) -> Iterator[tuple[Path, np.ndarray]]:
    suffix = path.suffix.lower()
    if suffix == ".npy" or (suffix in (".tif", ".tiff") and images.ndim == 3):
        yield path, images
        return
    for index, image in enumerate(images):
        name = path if len(images) == 1 else path.with_stem(f"{path.stem}_{index:03d}")
        if suffix == ".png" and image.ndim == 3:
            folder = name.with_suffix("")
            yield from ((folder / f"slice_{z:03d}.png", sheet) for z, sheet in enumerate(image))
        else:
            yield name, image


def _write_png(file: IO[bytes], pixels: np.ndarray) -> None:
    Image.fromarray(pixels).save(file, "PNG")


def _write_tiff(file: IO[bytes], pixels: np.ndarray) -> None:
    with tifffile.TiffWriter(file) as tiff:
        for sheet in pixels:
            tiff.write(sheet, photometric="minisblack", compression="zlib", metadata=None)


_PICTURES = {".png": _write_png, ".tif": _write_tiff, ".tiff": _write_tiff}
_GRIDS = {".vtk": write_legacy, ".vti": write_vti}
SUFFIXES = (".npy", *_PICTURES, *_GRIDS, ".inp")
