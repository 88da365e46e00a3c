"""The arrays of a label set. docs/formats.md describes the format."""

import io
import json
import zlib
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from smo_pyro.labels.derivatives import derivative_shape
from smo_pyro.physics.capabilities import Differentiable
from smo_pyro.physics.simulator import Simulator

FORMAT = 2
PENDING, SOLVED, FAILED = range(3)
ERROR_BYTES = 1024
CHECKED = {
    1: ("images", "values"),
    2: ("images", "values", "seeds", "inputs", "derivatives"),
}


def checked_arrays(stored: h5py.File) -> dict[str, h5py.Dataset]:
    """Those that the checksums cover, in their order."""
    names = CHECKED[stored.attrs["smo_pyro_label_set"].item()]
    return {name: stored[name] for name in names if name in stored}


def checksum(row: Sequence[np.ndarray]) -> int:
    """Of one label's part of each checked array, in the stored types."""
    return zlib.crc32(b"".join(part.tobytes() for part in row))


def names_in(stored: h5py.File, dimension: str) -> list[str]:
    return stored[dimension].asstr()[:].tolist() if dimension in stored else []


def lay_out(
    path: Path,
    simulator: Simulator,
    shape: tuple[int, ...],
    inputs: Sequence[str],
    attributes: Mapping[str, object],
) -> None:
    """An empty set for images of `shape` (N, ...). `attributes` are stored as JSON."""
    axes = tuple("zyx"[4 - len(shape) :])
    sizes = dict(zip(("label", *axes), shape, strict=True))
    names = {"output": list(simulator.outputs)}
    arrays: list[tuple[str, tuple[str, ...], str, object]] = [
        ("status", (), "u1", PENDING),
        ("values", ("output",), "<f8", np.nan),
        ("seeds", (), "<i8", 0),
        ("checksums", (), "<u4", 0),
        ("errors", (), f"S{ERROR_BYTES}", b""),
        ("images", axes, "u1", 0),
    ]
    if inputs:
        names["input"] = list(inputs)
        arrays.append(("inputs", ("input",), "<f8", 0))
    if isinstance(simulator, Differentiable):
        names["entry"] = list(simulator.entries)
        dimensions = ("entry", "phase", *(f"cell_{axis}" for axis in axes))
        sizes |= dict(zip(dimensions, derivative_shape(simulator, shape[1:]), strict=True))
        arrays.append(("derivatives", dimensions, "<f4", 0))
    with _ForgivingFile(path) as raw, h5netcdf.File(raw, "w") as file:
        file.attrs["smo_pyro_label_set"] = FORMAT
        file.attrs["smo_pyro_version"] = version("smo-pyro")
        for name, value in attributes.items():
            file.attrs[name] = json.dumps(value)
        file.dimensions = sizes | {name: len(listed) for name, listed in names.items()}
        for name, listed in names.items():
            file.create_variable(name, (name,), h5py.string_dtype())[:] = listed
        for name, dimensions, dtype, last in arrays:
            fill = np.nan if name == "values" else None
            # The first write gives a contiguous array its place in the file.
            array = file.create_variable(name, ("label", *dimensions), dtype, fillvalue=fill)
            array[shape[0] - 1] = last
        file["status"].attrs["flag_values"] = np.array([PENDING, SOLVED, FAILED], "u1")
        file["status"].attrs["flag_meanings"] = "pending solved failed"


def set_attributes(path: Path, attributes: Mapping[str, object]) -> None:
    """Only ever on a copy: a kill meanwhile can ruin the file."""
    with _ForgivingFile(path, "r+") as raw, h5py.File(raw, "r+") as file:
        for name, value in attributes.items():
            file.attrs[name] = json.dumps(value)


class _ForgivingFile(io.FileIO):
    """Holds back the error of a full disk until it is closed: HDF5 crashes if it sees one."""

    def __init__(self, path: Path, mode: str = "w+") -> None:
        super().__init__(path, mode)
        self._error: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        try:
            while left:
                left = left[super().write(left) :]
        except OSError as error:
            self._error = error
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self._error = error
        return size or 0

    def __exit__(self, *details: object) -> None:
        self.close()
        if self._error is not None:
            raise self._error
