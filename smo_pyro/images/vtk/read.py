"""VTK files -> scans."""

from pathlib import Path

import numpy as np

from smo_pyro.images.arrays import choose_array
from smo_pyro.images.axes import arrange
from smo_pyro.images.options import Reading
from smo_pyro.images.scan import Scan
from smo_pyro.images.spacing import note_directions, spacing_of
from smo_pyro.images.vtk.grid import shape_of
from smo_pyro.images.vtk.legacy_format import read_legacy
from smo_pyro.images.vtk.xml_format import read_xml


def read_vtk(path: Path, reading: Reading) -> list[Scan]:
    """An array on the cells or points of an even grid. Each of its values is one pixel."""
    grid = read_legacy(path) if path.suffix.lower() == ".vtk" else read_xml(path)
    shapes = {
        name: shape_of(grid.points, name.partition("/")[0])
        for name in sorted(grid.arrays)
        if not name.endswith("/vtkGhostType")
    }
    values = grid.arrays[choose_array(path, shapes, reading)]()
    note_directions(path, (grid.directions * np.copysign(1, grid.spacing)).T)
    sizes, axes = np.array(grid.spacing), "zyxc"
    if 1 in grid.points:  # a plane, whichever way it lies
        flat = max(np.flatnonzero(np.equal(grid.points, 1)))
        values, sizes, axes = values.squeeze(2 - flat), np.delete(sizes, flat), "yxc"
    return [arrange(str(path), values, reading, axes, spacing_of(sizes))]
