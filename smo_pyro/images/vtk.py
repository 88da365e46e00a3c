"""Legacy VTK image files, with one cell per pixel, as ParaView and VisIt open them."""

import math
import re
from pathlib import Path
from typing import IO

import numpy as np

from smo_pyro.errors import InputError
from smo_pyro.images.sizes import check_size

_HEADER = re.compile(
    rb"\nBINARY\nDATASET STRUCTURED_POINTS\nDIMENSIONS (\d+) (\d+) (\d+)\n.*?"
    rb"CELL_DATA \d+\nSCALARS \S+ unsigned_char(?: 1)?\nLOOKUP_TABLE default\n",
    re.DOTALL,
)


def write_vtk(file: IO[bytes], image: np.ndarray) -> None:
    corners = [side + 1 for side in image.shape[::-1]] + [1] * (3 - image.ndim)
    header = (
        "# vtk DataFile Version 3.0\nMicrostructure\nBINARY\nDATASET STRUCTURED_POINTS\n"
        f"DIMENSIONS {' '.join(map(str, corners))}\nORIGIN 0 0 0\nSPACING 1 1 1\n"
        f"CELL_DATA {image.size}\nSCALARS phase unsigned_char 1\nLOOKUP_TABLE default\n"
    )
    file.write(header.encode() + image.astype(np.uint8).tobytes() + b"\n")


def read_vtk(path: Path) -> np.ndarray:
    """The cell values of a file like those of `write_vtk`."""
    with path.open("rb") as file:
        header = _HEADER.search(file.read(1024))
    if header is None:
        raise InputError(
            f"{path} is not a VTK file as `sample` writes them (binary structured points with "
            "one byte per cell); export it as a TIFF stack or .npy"
        )
    shape = tuple(int(corners) - 1 for corners in header.groups()[::-1])
    shape = shape[1:] if shape[0] == 0 else shape
    check_size(str(path), shape)
    return np.fromfile(path, np.uint8, math.prod(shape), offset=header.end()).reshape(shape)
