"""A microstructure as an Abaqus mesh, with one element a pixel."""

from collections.abc import Collection
from typing import IO

import numpy as np

from smo_pyro.support.errors import InputError

ELEMENTS = {2: "CPE4", 3: "C3D8"}
# An element's corners as steps along x, y and z, in the order that gives it a positive volume.
CORNERS = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
MOST_IN_A_LINE = 16  # Abaqus reads no more entries of a set
ROWS_AT_ONCE = 2**14


def write_abaqus(
    file: IO[bytes], image: np.ndarray, pixel_size: float, solid: Collection[int] | None = None
) -> None:
    """Element sets `PHASE_0`, ..., and node sets `X_MIN`, `X_MAX`, ... Empty sets are left out.

    With `solid`, only those phases get elements. Nodes and elements keep their numbers on the
    whole grid, which count from 1 with x running fastest.
    """
    phases = image.ravel()
    pixels = np.arange(image.size)
    if solid is not None:
        pixels = pixels[np.isin(phases, list(solid))]
    if not pixels.size:
        raise InputError("a microstructure has none of the phases of --solid, so it has no mesh")
    grid = np.array(image.shape) + 1
    first_corners = np.ravel_multi_index(np.unravel_index(pixels, image.shape), grid)
    steps = CORNERS[: 2**image.ndim, : image.ndim]
    corners = first_corners[:, None] + np.ravel_multi_index(steps.T[::-1], grid)
    nodes = np.flatnonzero(np.bincount(corners.ravel()))
    places = np.column_stack(np.unravel_index(nodes, grid)[::-1])

    sides = " x ".join(map(str, image.shape[::-1]))
    file.write(f"** A microstructure of {sides} elements of size {pixel_size:g}\n".encode())
    coordinates = np.column_stack([nodes + 1, pixel_size * places])
    _write_rows(file, "*NODE", coordinates, ["%d"] + ["%.12g"] * image.ndim)
    elements = np.column_stack([pixels, corners]) + 1
    keyword = f"*ELEMENT, TYPE={ELEMENTS[image.ndim]}"
    _write_rows(file, keyword, elements, ["%d"] * elements.shape[1])
    for phase in np.unique(phases[pixels]):
        _write_set(file, f"*ELSET, ELSET=PHASE_{phase}", pixels[phases[pixels] == phase] + 1)
    for letter, along, side in zip("XYZ", places.T, image.shape[::-1], strict=False):
        _write_set(file, f"*NSET, NSET={letter}_MIN", nodes[along == 0] + 1)
        _write_set(file, f"*NSET, NSET={letter}_MAX", nodes[along == side] + 1)


def _write_rows(file: IO[bytes], keyword: str, rows: np.ndarray, formats: list[str]) -> None:
    file.write(f"{keyword}\n".encode())
    line = ", ".join(formats) + "\n"
    for start in range(0, len(rows), ROWS_AT_ONCE):
        block = rows[start : start + ROWS_AT_ONCE]
        file.write((line * len(block) % tuple(block.ravel().tolist())).encode())


def _write_set(file: IO[bytes], keyword: str, members: np.ndarray) -> None:
    if members.size:
        file.write(f"{keyword}\n".encode())
    for start in range(0, len(members), MOST_IN_A_LINE):
        line = ", ".join(map(str, members[start : start + MOST_IN_A_LINE].tolist()))
        file.write(f"{line}\n".encode())
