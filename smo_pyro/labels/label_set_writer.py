"""Writes labels straight into their places in a label set, each made valid by its status.

A kill while HDF5 rewrites its index can ruin a file, so the whole structure is laid out first.
"""

import os
from collections.abc import Callable
from contextlib import closing
from typing import BinaryIO

import h5py
import numpy as np

from smo_pyro.labels.label_set_layout import FAILED, SOLVED, checked_arrays, checksum, names_in
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.labels.workers import label_stream
from smo_pyro.physics.simulator import Simulator


class LabelSetWriter:
    def __init__(self, file: BinaryIO, stored: h5py.File, simulator: Simulator) -> None:
        self._file, self._simulator = file, simulator
        self._checked, self._inputs = list(checked_arrays(stored)), names_in(stored, "input")
        self._layout = {
            name: (stored[name].id.get_offset(), stored[name].dtype, stored[name].shape[1:])
            for name in {*self._checked, "seeds", "checksums", "errors", "status"}
        }
        self._status: np.ndarray = stored["status"][:]

    def fill(self, start: int, specimens: Specimens, progress: Callable[[int], object]) -> None:
        """Label `specimens` into the rows from `start` on, but not those that are solved."""
        left = np.flatnonzero(self._status[start : start + len(specimens)] != SOLVED)
        progress(done := len(specimens) - len(left))
        stream = label_stream(
            self._simulator,
            specimens[left],
            derivatives="derivatives" in self._layout,
            succeeded=done,
        )
        with closing(stream):
            for rows, labels in stream:
                self._write(start + left[rows], labels)
                progress(len(rows))

    def _write(self, rows: np.ndarray, labels: LabelRecords) -> None:
        specimens = labels.specimens
        for index, row in enumerate(rows.tolist()):
            parts = {
                "images": specimens.microstructures[index],
                "values": labels.values[index],
                "seeds": specimens.seeds[index],
                "inputs": [specimens.inputs[name][index] for name in self._inputs],
                "derivatives": np.nan if labels.derivatives is None else labels.derivatives[index],
                "errors": labels.errors.get(index, "").encode(errors="replace"),
            }
            parts["errors"] = parts["errors"][-self._layout["errors"][1].itemsize :]
            put = {name: self._put(name, row, parts[name]) for name in parts.keys() & self._layout}
            self._put("checksums", row, checksum([put[name] for name in self._checked]))
        self._sync()
        self._status[rows] = np.where(labels.solved, SOLVED, FAILED)
        for row in rows.tolist():
            self._put("status", row, self._status[row])
        self._sync()

    def _put(self, name: str, row: int, value: object) -> np.ndarray:
        offset, dtype, shape = self._layout[name]
        array = np.broadcast_to(np.asarray(value, dtype), shape)
        self._file.seek(offset + row * array.nbytes)
        self._file.write(array.tobytes())
        return array

    def _sync(self) -> None:
        self._file.flush()
        os.fsync(self._file.fileno())
