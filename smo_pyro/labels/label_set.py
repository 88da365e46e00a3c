"""Microstructures with their labels in one netCDF-4 file, which is also HDF5.

A kill while HDF5 rewrites its index can ruin a file. So the whole structure is laid out first,
and labels are then written straight into their places, each made valid by its status.
"""

import io
import json
import logging
import os
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

import h5netcdf
import h5py
import numpy as np

from smo_pyro.errors import InputError
from smo_pyro.files import Location, atomic_write, lock
from smo_pyro.identity.code import describe_simulator, first_difference
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.labels.workers import label_stream
from smo_pyro.limits import check_count

logger = logging.getLogger(__name__)

FORMAT = 1
SUFFIXES = (".nc", ".h5", ".hdf5")
PENDING, SOLVED, FAILED = range(3)
ERROR_BYTES = 256
ARRAYS = ("images", "values", "seeds", "checksums", "errors", "status")


class LabelSetWriter:
    def __init__(self, file: BinaryIO, stored: h5py.File, simulator: Any) -> None:
        self._file, self._simulator = file, simulator
        self._layout = {name: (stored[name].id.get_offset(), stored[name].dtype) for name in ARRAYS}
        self._status: np.ndarray = stored["status"][:]

    def fill(
        self, start: int, images: np.ndarray, seeds: np.ndarray, progress: Callable[[int], Any]
    ) -> None:
        """Label `images` into the rows from `start` on, but not those that are solved already."""
        left = np.flatnonzero(self._status[start : start + len(images)] != SOLVED)
        progress(done := len(images) - len(left))
        stream = label_stream(self._simulator, Specimens(images[left], seeds[left]), succeeded=done)
        with closing(stream):
            for chunk in stream:
                rows = left[chunk.rows]
                self._write(start + rows, images[rows], seeds[rows], chunk.labels)
                progress(len(rows))

    def _write(
        self, rows: np.ndarray, images: np.ndarray, seeds: np.ndarray, new: LabelRecords
    ) -> None:
        for index, (row, image, seed, values) in enumerate(
            zip(rows, images, seeds, new.values, strict=True)
        ):
            self._put("images", row, image)
            self._put("values", row, values)
            self._put("seeds", row, seed)
            self._put("checksums", row, _checksum(image, values))
            self._put("errors", row, new.errors.get(index, "").encode()[-ERROR_BYTES:])
        self._sync()
        self._status[rows] = np.where(np.isfinite(new.values).all(axis=1), SOLVED, FAILED)
        for row in rows:
            self._put("status", row, self._status[row])
        self._sync()

    def _put(self, name: str, row: int, value: Any) -> None:
        offset, dtype = self._layout[name]
        data = np.asarray(value, dtype).tobytes()
        self._file.seek(offset + int(row) * len(data))
        self._file.write(data)

    def _sync(self) -> None:
        self._file.flush()
        os.fsync(self._file.fileno())


@contextmanager
def open_label_set(
    path: Path, simulator: Any, shape: tuple[int, ...], origin: Mapping[str, Any]
) -> Iterator[LabelSetWriter]:
    """Create a set for images of `shape` (N, ...), or resume the one with the same `origin`."""
    origin = json.loads(json.dumps({"shape": shape, **origin}))
    if not path.exists():
        with atomic_write(path) as temporary:
            _lay_out(temporary, simulator, shape, origin)
    with path.open("r+b") as file:
        lock(file, path)
        with _opened(path, simulator) as stored:
            before = json.loads(stored.attrs["origin"]) | {"outputs": _names(stored)}
            if change := first_difference(before, origin | {"outputs": list(simulator.outputs)}):
                raise InputError(f"{path} holds another label set: {change}; choose another file")
            writer = LabelSetWriter(file, stored, simulator)
        yield writer


def check_label_set(path: Location, simulator: Any) -> tuple[int, ...]:
    """The shape of its microstructures, if `path` is a label set of this physics."""
    with _opened(path, simulator) as stored:
        return stored["images"].shape[1:]


def read_label_set(path: Location, simulator: Any) -> tuple[np.ndarray, np.ndarray]:
    """The images (N, *shape) that were solved, and their labels (N, outputs)."""
    with _opened(path, simulator) as stored:
        check_count(len(stored["images"]), stored["images"].shape[1:], f"the size of {path}")
        # A writer may be at work, and it sets the status last.
        status = stored["status"][:]
        images, values, sums = (stored[name][:] for name in ("images", "values", "checksums"))
        # Properties may since have been renamed or redefined; the entries are what was paid for.
        wanted = getattr(simulator, "entries", simulator.outputs)
        columns = [_names(stored).index(name) for name in wanted]
    solved = np.flatnonzero(status == SOLVED)
    intact = [row for row in solved if sums[row] == _checksum(images[row], values[row])]
    if damaged := len(solved) - len(intact):
        logger.warning(
            "%s: %d labels are damaged; the other %d are kept", path, damaged, len(intact)
        )
    if pending := int((status == PENDING).sum()):
        logger.warning(
            "%s is unfinished: %d of its %d labels are missing", path, pending, len(sums)
        )
    if not intact:
        raise InputError(f"{path} holds no labels; repeat the `label` command that made it")
    values = values[np.ix_(intact, columns)]
    return images[intact], simulator.from_entries(values) if hasattr(
        simulator, "entries"
    ) else values


def read_table(path: Location, simulator: Any) -> tuple[np.ndarray, dict[int, str]]:
    """Every row (N, outputs) as it is stored, and why each failed solve failed."""
    with _opened(path, simulator) as stored:
        failed = np.flatnonzero(stored["status"][:] == FAILED).tolist()
        return stored["values"][:], {
            i: stored["errors"][i].decode(errors="replace") for i in failed
        }


def _checksum(image: np.ndarray, values: np.ndarray) -> int:
    return zlib.crc32(np.asarray(image, "u1").tobytes() + np.asarray(values, "<f8").tobytes())


def _names(stored: h5py.File) -> list[str]:
    return stored["output"].asstr()[:].tolist()


@contextmanager
def _opened(path: Location, simulator: Any) -> Iterator[h5py.File]:
    if not Path(path).is_file():
        raise InputError(f"the label set {path} does not exist; check the path")
    physics = describe_simulator(simulator)
    try:
        with h5py.File(path, "r", locking=False) as stored:
            if stored.attrs["smo_pyro_label_set"] > FORMAT:
                raise InputError(f"{path} was made by a later release; upgrade smo-pyro")
            if change := first_difference(json.loads(stored.attrs["physics"]), physics):
                raise InputError(
                    f"{path} was made with other physics: {change}; "
                    "use that physics, or label a new set"
                )
            yield stored
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path} is damaged or is not a label set ({error}); name a file made by `label`"
        ) from None


class _ForgivingFile(io.FileIO):
    """Holds back the error of a full disk until it is closed: HDF5 crashes if it sees one."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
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


def _lay_out(path: Path, simulator: Any, shape: tuple[int, ...], origin: dict[str, Any]) -> None:
    axes = ("label", *"zyx"[4 - len(shape) :])
    with _ForgivingFile(path) as raw, h5netcdf.File(raw, "w") as file:
        file.attrs["smo_pyro_label_set"] = FORMAT
        file.attrs["physics"] = json.dumps(describe_simulator(simulator))
        file.attrs["properties"] = json.dumps(getattr(simulator, "properties", {}))
        file.attrs["origin"] = json.dumps(origin)
        file.attrs["smo_pyro_version"] = version("smo-pyro")
        file.dimensions = dict(zip(axes, shape, strict=True)) | {"output": len(simulator.outputs)}
        file.create_variable("output", ("output",), h5py.string_dtype())[:] = simulator.outputs
        for name, dimensions, dtype, last in (
            ("status", ("label",), "u1", PENDING),
            ("values", ("label", "output"), "<f8", np.nan),
            ("seeds", ("label",), "<i8", 0),
            ("checksums", ("label",), "<u4", 0),
            ("errors", ("label",), f"S{ERROR_BYTES}", b""),
            ("images", axes, "u1", 0),
        ):
            fill = np.nan if name == "values" else None
            # The first write gives a contiguous array its place in the file.
            file.create_variable(name, dimensions, dtype, fillvalue=fill)[shape[0] - 1] = last
        file["status"].attrs["flag_values"] = np.array([PENDING, SOLVED, FAILED], "u1")
        file["status"].attrs["flag_meanings"] = "pending solved failed"
