"""Bare numbers with x running fastest, whose sides and type come from options or the name."""

import logging
import math
import re
from pathlib import Path

import numpy as np

from smo_pyro.images.axes import arrange
from smo_pyro.images.options import Reading, parse_raw_type
from smo_pyro.images.scan import Scan
from smo_pyro.images.sizes import shape_text
from smo_pyro.support.errors import InputError

log = logging.getLogger(__name__)

_SIDES = re.compile(r"(?<!\d)(?<!\d\.)\d+(?:x\d+){1,2}(?!\d|\.\d)")
_TYPE = re.compile(r"(u?int(8|16|32|64)|float(16|32|64))([-_]?[lb]e(?![a-z]))?")


def read_raw(path: Path, reading: Reading) -> list[Scan]:
    """Mapped, not loaded, so that a scan larger than memory can be cropped or binned."""
    name, size, dtype = path.stem.lower(), path.stat().st_size, reading.raw_type
    if dtype is None and (named := _TYPE.search(name)):
        dtype = parse_raw_type(named[0])
    sides = reading.raw_size or _sides_in_name(name, size, dtype, reading.ndim)
    if sides is None:
        raise InputError(
            f"{path} does not say its shape; give --raw-size, as 200x160x120 with x first, and "
            "--raw-type unless it is uint8"
        )
    pixels = math.prod(sides)
    is_guess = dtype is None
    if dtype is None:
        dtype = np.dtype("<u2" if size == 2 * pixels else "u1")
    if size != pixels * dtype.itemsize:
        raise InputError(
            f"{path} has {size:,} bytes, but {shape_text(sides)} values of {dtype.name} take "
            f"{pixels * dtype.itemsize:,}; check --raw-size and --raw-type"
        )
    order = {1: ""}.get(dtype.itemsize, "big-endian " if dtype.str[0] == ">" else "little-endian ")
    log.log(
        logging.WARNING if is_guess and dtype.itemsize > 1 else logging.INFO,
        "%s: read as %s values (x first) of %s; --raw-size and --raw-type change that",
        path,
        shape_text(sides),
        order + dtype.name,
    )
    array = np.memmap(path, dtype, "r", shape=sides[::-1])
    return [arrange(str(path), array, reading, "zyx"[-len(sides) :])]


def _sides_in_name(
    name: str, size: int, dtype: np.dtype | None, ndim: int
) -> tuple[int, ...] | None:
    """As in rock_200x160x120; or a cube's side, as in rock_100, if the file has just that size."""
    stated = [tuple(map(int, text.split("x"))) for text in _SIDES.findall(name)]
    if stated:
        return max(stated, key=math.prod)  # the other may be a voxel's size
    widths = [1, 2] if dtype is None else [dtype.itemsize]
    for side in map(int, re.findall(r"\d+", _TYPE.sub("", name))):
        for axes in (ndim, 5 - ndim):
            if any(side**axes * width == size for width in widths):
                return (side,) * axes
    return None
