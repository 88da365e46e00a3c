"""NumPy files as stacks of microstructures."""

import logging
import math
import zipfile
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from smo_pyro.errors import InputError
from smo_pyro.images.pictures import brightness
from smo_pyro.images.sizes import check_size, check_total

log = logging.getLogger(__name__)


def read_npy(path: Path) -> np.ndarray:
    """Mapped, not loaded, so that a long stack costs no memory."""
    return npy.open_memmap(path, mode="r")


def read_npz(path: Path, ndim: int) -> dict[str, np.ndarray]:
    """The array named `images` if there is one, else each array with enough axes for an image."""
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if "images.npy" in members:
            members = ["images.npy"]
        arrays, pixels = {}, 0
        for member in members:
            name = member.removesuffix(".npy")
            with archive.open(member) as file:
                old = npy.read_magic(file) == (1, 0)
                shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
                    file
                )
                if len(shape) < ndim or dtype.kind not in "biuf":
                    log.warning("%s: skipping %r, which is no %d-D image", path, name, ndim)
                    continue
                pixels += math.prod(shape)
                check_total(str(path), pixels)
                file.seek(0)
                arrays[name] = npy.read_array(file, allow_pickle=False)
    if not arrays:
        raise InputError(f"{path} holds no {ndim}-D image; save one with numpy.savez")
    return arrays


def as_images(source: str, array: np.ndarray, ndim: int) -> np.ndarray:
    """An array as one image (*shape) or a stack (N, *shape) of single values."""
    if array.dtype.kind not in "biuf":
        raise InputError(f"{source} holds values of type {array.dtype}; save real numbers")
    if array.size == 0:
        raise InputError(f"{source} is empty: its shape is {array.shape}")
    if array.ndim > ndim and array.shape[-1] in (3, 4) and min(array.shape[-3:-1]) > 8:
        check_total(source, array.size)
        log.warning("%s: the last axis of shape %s is read as colour", source, array.shape)
        array = brightness(source, array)
    if array.ndim == ndim + 1 and array.shape[-1] == 1 and min(array.shape[:-1]) > 8:
        array = array[..., 0]
    for axis in (-1, 1):  # a single channel, as image libraries and torch store it
        if array.ndim == ndim + 2 and array.shape[axis] == 1:
            array = array.squeeze(axis)
    if array.ndim not in (ndim, ndim + 1):
        axes = "[y, x]" if ndim == 2 else "[z, y, x]"
        raise InputError(
            f"{source} has shape {array.shape}, but the study is {ndim}-D; "
            f"give one {axes} array or a stack of them"
        )
    check_size(source, array.shape[-ndim:])
    return array
