"""VTK grids: read by VTK itself, and written in its legacy format for ParaView and VisIt."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np

from smo_pyro.images.arrays import choose_array
from smo_pyro.images.axes import arrange
from smo_pyro.images.options import Reading
from smo_pyro.images.scan import Scan
from smo_pyro.images.sizes import check_total
from smo_pyro.images.spacing import note_directions, spacing_of
from smo_pyro.support.errors import InputError

if TYPE_CHECKING:
    from vtkmodules.vtkCommonDataModel import vtkDataObject, vtkImageData, vtkRectilinearGrid

_EXTENT = re.compile(rb'(?:dimensions|wholeextent\s*=\s*["\'])([-\d \t]+)', re.I)


def write_vtk(file: IO[bytes], image: np.ndarray) -> None:
    corners = [side + 1 for side in image.shape[::-1]] + [1] * (3 - image.ndim)
    header = (
        "# vtk DataFile Version 3.0\nMicrostructure\nBINARY\nDATASET STRUCTURED_POINTS\n"
        f"DIMENSIONS {' '.join(map(str, corners))}\nORIGIN 0 0 0\nSPACING 1 1 1\n"
        f"CELL_DATA {image.size}\nSCALARS phase unsigned_char 1\nLOOKUP_TABLE default\n"
    )
    file.write(header.encode() + image.astype(np.uint8).tobytes() + b"\n")


def read_vtk(path: Path, reading: Reading) -> list[Scan]:
    """An array on the cells or points of an even grid. Each of its values is one pixel."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkUnsignedCharArray

    _check_header(path)
    grid = _grid(path)
    points = np.diff(grid.GetExtent())[::2] + 1
    arrays = {}
    for where, data, sides in [
        ("cells", grid.GetCellData(), np.maximum(points - 1, 1)),
        ("points", grid.GetPointData(), points),
    ]:
        for index in range(data.GetNumberOfArrays()):
            if (array := data.GetArray(index)) and array.GetName() != "vtkGhostType":
                if array.GetClassName() == "vtkBitArray":  # NumPy has no view of single bits
                    bits, array = array, vtkUnsignedCharArray()
                    array.DeepCopy(bits)
                    array.SetName(bits.GetName())
                values = vtk_to_numpy(array).reshape(*sides[::-1], array.GetNumberOfComponents())
                arrays[f"{where}/{array.GetName()}"] = values
    name = choose_array(path, {name: array.shape[:3] for name, array in arrays.items()}, reading)
    values, sizes, axes = arrays[name], _sizes(path, grid), "zyxc"
    if 1 in points:  # a plane, whichever way it lies
        flat = max(np.flatnonzero(points == 1))
        values, sizes, axes = values.squeeze(2 - flat), np.delete(sizes, flat), "yxc"
    return [replace(arrange(str(path), values, reading, axes), spacing=spacing_of(sizes))]


def _check_header(path: Path) -> None:
    with path.open("rb") as file:
        extents = _EXTENT.findall(file.read(1 << 16))
    for extent in extents:
        numbers = [int(number) for number in extent.split()]
        sides = np.diff(numbers)[::2].tolist() if len(numbers) == 6 else numbers
        check_total(str(path), math.prod(max(side - 1, 1) for side in sides))


def _grid(path: Path) -> "vtkImageData | vtkRectilinearGrid":
    from vtkmodules.vtkCommonDataModel import vtkImageData, vtkRectilinearGrid

    with _complaints_raised():
        grid = _load(path)
    if not isinstance(grid, vtkImageData | vtkRectilinearGrid):
        raise InputError(
            f"{path} holds a mesh, not a grid of pixels; "
            "in ParaView, apply Resample To Image and save that as .vti"
        )
    return grid


def _load(path: Path) -> "vtkDataObject":
    from vtkmodules import vtkIOLegacy, vtkIOXML

    reader: vtkIOXML.vtkXMLReader | vtkIOLegacy.vtkDataSetReader
    if path.suffix.lower() == ".vti":
        reader = vtkIOXML.vtkXMLImageDataReader()
    elif path.suffix.lower() == ".vtr":
        reader = vtkIOXML.vtkXMLRectilinearGridReader()
    else:
        reader = vtkIOLegacy.vtkDataSetReader()
        reader.ReadAllScalarsOn()
        reader.ReadAllColorScalarsOn()
        reader.ReadAllFieldsOn()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutputDataObject(0)


@contextmanager
def _complaints_raised() -> Iterator[None]:
    """VTK only prints that a file is damaged, and returns whatever was in memory."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    earlier, window = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        vtkOutputWindow.SetInstance(earlier)
        vtkLogger.SetStderrVerbosity(verbosity)
    # A complaint's first line is a place in VTK's source.
    if lines := os.fsdecode(window.GetOutput()).strip().splitlines()[:2]:
        raise ValueError(re.sub(r"^\w+ \(\w+\): ", "", lines[-1]).strip())


def _sizes(path: Path, grid: "vtkImageData | vtkRectilinearGrid") -> np.ndarray:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonDataModel import vtkImageData

    if isinstance(grid, vtkImageData):
        turn = np.reshape(grid.GetDirectionMatrix().GetData(), (3, 3)).T
        note_directions(path, turn * np.copysign(1, grid.GetSpacing())[:, None])
        return np.array(grid.GetSpacing())
    lines = grid.GetXCoordinates(), grid.GetYCoordinates(), grid.GetZCoordinates()
    steps = [np.diff(vtk_to_numpy(line).astype(float)) for line in lines]
    if any(step.size and np.ptp(step) > 0.01 * abs(step.mean()) for step in steps):
        raise InputError(f"{path} has cells of unequal sizes; resample it to an even grid")
    return np.array([step.mean() if step.size else 1 for step in steps])
