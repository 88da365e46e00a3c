"""NRRD files, as 3D Slicer and Fiji save them."""

import math
from pathlib import Path

import numpy as np

from smo_pyro.images.axes import arrange
from smo_pyro.images.options import Reading
from smo_pyro.images.scan import Scan
from smo_pyro.images.sizes import check_total
from smo_pyro.images.spacing import metres, note_directions, spacing_of

_SPACE = ("domain", "space", "???", "none")


def read_nrrd(path: Path, reading: Reading) -> list[Scan]:
    import nrrd

    check_total(str(path), math.prod(nrrd.read_header(str(path))["sizes"].tolist()))
    array, header = nrrd.read(str(path), index_order="C")
    # The header lists the axes from the fastest, which is the array's last.
    kinds = [str(kind).lower() for kind in header.get("kinds", ["domain"] * array.ndim)]
    sizes = header.get("spacings", np.full(array.ndim, np.nan))
    in_space = [index for index, kind in enumerate(kinds) if kind in _SPACE]
    units = header.get("units", [""] * array.ndim)
    if "space directions" in header:
        directions = np.asarray(header["space directions"], float)
        sizes = np.linalg.norm(directions, axis=1)
        in_space = np.flatnonzero(np.isfinite(sizes)).tolist()
        # These units belong to the axes of space, and not to those of the grid.
        factors = [metres(unit) for unit in header.get("space units", [""])]
        units = [""] * array.ndim
        if all(factors):
            directions = directions * np.resize(np.array(factors), directions.shape[1])
            sizes, units = np.linalg.norm(directions, axis=1), ["m"] * array.ndim
        note_directions(path, directions[in_space])
    letters = ["n" if kind == "time" or kind in _SPACE else "c" for kind in kinds]
    for index, letter in zip(in_space, "xyz", strict=False):
        letters[index] = letter
    spacing = spacing_of(sizes[in_space[:3]], [units[index] for index in in_space[:3]])
    return [arrange(str(path), array, reading, "".join(letters[::-1]), spacing)]
