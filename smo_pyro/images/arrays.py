"""NumPy files, and the choice among the arrays of a file."""

import logging
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from smo_pyro.images.axes import arrange
from smo_pyro.images.options import Reading
from smo_pyro.images.scan import Scan
from smo_pyro.images.sizes import check_total, shape_text
from smo_pyro.support.errors import InputError
from smo_pyro.support.notices import ROUTINE

log = logging.getLogger(__name__)

# What label sets, DREAM.3D, FANS and DAMASK call their arrays of phases.
_USUAL_NAMES = ("images", "phases", "phase", "ms", "microstructure", "material")


def choose_array(path: Path, shapes: Mapping[str, tuple[int, ...]], reading: Reading) -> str:
    """The array that --array names, whole or by its end; else the only likely one."""
    if reading.array is not None:
        wanted = reading.array.strip("/")
        if wanted in shapes:
            return wanted
        found = [name for name in shapes if f"/{name}".lower().endswith(f"/{wanted}".lower())]
        if len(found) == 1:
            return found[0]
        raise InputError(
            f"{path} has {len(found) or 'no'} arrays named {wanted!r}; give --array one of "
            + _listed(shapes, found or list(shapes))
        )
    images = [name for name in shapes if sum(side > 1 for side in shapes[name]) >= reading.ndim]
    if len(shapes) == 1:
        images = [name for name in shapes if len(shapes[name]) >= reading.ndim]
    if not images:
        raise InputError(
            f"{path} holds no {reading.ndim}-D image; its arrays are {_listed(shapes, [*shapes])}"
        )
    if len(images) == 1:
        return images[0]
    usual = [name for name in images if name.rpartition("/")[2].lower() in _USUAL_NAMES]
    if len(usual) != 1:
        raise InputError(
            f"{path} holds several arrays; choose one with --array: "
            + _listed(shapes, usual + [name for name in images if name not in usual])
        )
    others = _listed(shapes, [name for name in images if name not in usual])
    log.warning("%s: reading %s; --array can choose %s", path, usual[0], others, extra=ROUTINE)
    return usual[0]


def _listed(shapes: Mapping[str, tuple[int, ...]], names: list[str]) -> str:
    shown = [f"{name} ({shape_text(shapes[name])})" for name in names[:12]]
    return ", ".join(shown + ["..."] * (len(names) > 12)) or "none"


def read_npy(path: Path, reading: Reading) -> list[Scan]:
    """Mapped, not loaded, so that a long stack costs no memory."""
    return [arrange(str(path), npy.open_memmap(path, mode="r"), reading)]


def read_npz(path: Path, reading: Reading) -> list[Scan]:
    """The array that is chosen or named `images`, or else each with enough axes for an image."""
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        headers = {member.removesuffix(".npy"): _header(archive, member) for member in members}
        names = ["images"] if "images" in headers else list(headers)
        if reading.array is not None:
            names = [choose_array(path, {name: headers[name][0] for name in headers}, reading)]
        scans, pixels = [], 0
        for name in names:
            shape, dtype = headers[name]
            if len(shape) < reading.ndim or dtype.kind not in "biuf":
                log.warning(
                    "%s: skipping %r, which is no %d-D image",
                    path,
                    name,
                    reading.ndim,
                    extra=ROUTINE,
                )
                continue
            pixels += math.prod(shape)
            check_total(str(path), pixels)
            with archive.open(f"{name}.npy") as file:
                array = npy.read_array(file, allow_pickle=False)
            scans.append(arrange(f"{path}:{name}", array, reading))
    if not scans:
        raise InputError(f"{path} holds no {reading.ndim}-D image; save one with numpy.savez")
    return scans


def _header(archive: zipfile.ZipFile, member: str) -> tuple[tuple[int, ...], np.dtype]:
    with archive.open(member) as file:
        is_old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(file)
    return shape, dtype
