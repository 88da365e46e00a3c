"""Condense many boxes at once, one in each SIMD lane, with the kernel in fronts.c."""

import ctypes
import threading
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

from smo_pyro.physics.solvers.dissection import Box
from smo_pyro.physics.solvers.pixel import Pixel
from smo_pyro.support.native import aligned_empty, call, load_kernel

TILE = 4
MAX_PATTERNS = 256  # a table of condensed boxes then stays in the L2 cache
CACHED_FACTOR_BYTES = 400_000  # a larger factor is read once for several rows of tiles
PANEL_TILES = 4

_scratch = threading.local()
_layouts: WeakKeyDictionary[Box, tuple[int, list[np.ndarray], np.ndarray]] = WeakKeyDictionary()


class _Plan(ctypes.Structure):
    _integers = "height width phases pivots kept size factor_size panel children shift_y shift_x"
    _fields_ = (
        *((name, ctypes.c_int64) for name in _integers.split()),
        ("child", ctypes.c_void_p * 2),
        ("sources", ctypes.c_void_p),
        ("rows", ctypes.c_void_p * 2),
        ("table", ctypes.c_void_p),
        ("slopes", ctypes.c_void_p),
    )


class LaneCondenser:
    """Eliminates the inside of one kind of box. `known` shares the work on equal sub-boxes.

    Boxes are given as contiguous uint8 `images` (..., width) and the `origins` (n,) of their
    first pixels in the flattened images.
    """

    def __init__(self, box: Box, pixel: Pixel, known: dict[Box, "LaneCondenser"]) -> None:
        self.box, self._loads = box, pixel.loads
        self._kernel = load_kernel(Path(__file__).with_name("fronts.c"))
        self._lanes: int = self._kernel.lanes()
        for child in box.children:
            if child not in known:
                known[child] = LaneCondenser(child, pixel, known)
        self._children = [known[child] for child in box.children]
        self._arrays: list[np.ndarray] = []  # keeps alive what the plan points to

        phases, inner, kept = len(pixel.energy), _padded(box.pivots), _padded(box.kept)
        factor, size = inner * (inner + kept), 1 + kept * (kept + TILE) // 2
        factors = factor + sum(child._plan.factor_size for child in self._children)
        self._plan: _Plan = _Plan(*box.shape, phases, box.pivots, box.kept, size, factors)
        below = max((child._work for child in self._children), default=box.kept**2)
        parts = sum(child._plan.size for child in self._children)
        self._work: int = max(parts, (inner + kept) * pixel.loads) + max(factor, below)
        if not box.children:
            self._plan_pixel(pixel)
            return
        self._plan_front()
        if box.area <= np.log2(MAX_PATTERNS) and phases**box.area <= MAX_PATTERNS:
            patterns = np.array(list(product(range(phases), repeat=box.area)), dtype=np.uint8)
            runs = self._run(patterns.reshape(-1, *box.shape), box.area * np.arange(len(patterns)))
            self._plan.table = self._own(np.vstack([out[1:].T.copy() for _, _, out, _ in runs]))

    def condense(self, images: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """The energy matrices over the kept unknowns, (n, kept, kept)."""
        matrices = np.empty((len(origins), self.box.kept, self.box.kept))
        for batch, _, out, _ in self._run(images, origins):
            matrices[batch] = self._unpack(out)[: len(matrices[batch])]
        return matrices

    def differentiate(
        self, images: np.ndarray, origins: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The matrices, and d energy / d pixel (n, E, *shape) at `values` (n, kept, loads)."""
        loads, entries = self._loads, self._loads * (self._loads + 1) // 2
        matrices = np.empty((len(origins), self.box.kept, self.box.kept))
        derivatives = np.empty((len(origins), entries, *self.box.shape))
        given = aligned_empty((self.box.kept, loads, self._lanes))
        result = aligned_empty((*self.box.shape, entries, self._lanes))
        factors = self._buffer("factors", self._plan.factor_size)
        for batch, starts, out, work in self._run(images, origins, factors):
            count = len(matrices[batch])
            matrices[batch] = self._unpack(out)[:count]
            given[:] = np.resize(values[batch], (self._lanes, *given.shape[:2])).transpose(1, 2, 0)
            where = (ctypes.byref(self._plan), images, starts, images.shape[-1])
            call(self._kernel.differentiate, *where, loads, given, factors, work, result)
            derivatives[batch] = result.transpose(3, 2, 0, 1)[:count]
        return matrices, derivatives

    def _run(
        self, images: np.ndarray, origins: np.ndarray, factors: np.ndarray | None = None
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
        out, work = self._buffer("out", self._plan.size), self._buffer("work", self._work)
        for start in range(0, len(origins), self._lanes):
            batch = slice(start, start + self._lanes)
            starts = np.resize(origins[batch], self._lanes).astype(np.int64)  # spare lanes repeat
            where = (ctypes.byref(self._plan), images, starts, images.shape[-1])
            call(self._kernel.condense, *where, out, work, factors)
            yield batch, starts, out, work

    def _buffer(self, name: str, vectors: int) -> np.ndarray:
        """This thread's scratch space. Fresh pages would cost as much as a small solve."""
        if len(getattr(_scratch, name, ())) <= vectors:
            setattr(_scratch, name, aligned_empty((vectors + 1, self._lanes)))
        return getattr(_scratch, name)[:vectors]

    def _unpack(self, out: np.ndarray) -> np.ndarray:
        return out.take(self._positions, axis=0).transpose(2, 0, 1)

    @cached_property
    def _positions(self) -> np.ndarray:
        index = np.arange(self.box.kept)
        return _position(index[:, None], index)

    def _own(self, array: np.ndarray) -> int:
        self._arrays.append(aligned_empty(array.shape, array.dtype.type))
        self._arrays[-1][...] = array
        return self._arrays[-1].ctypes.data

    def _plan_pixel(self, pixel: Pixel) -> None:
        fold = (self.box.rows[0][:, None] == np.arange(self.box.kept)).astype(float)
        rows, columns = np.tril_indices(self.box.kept)
        table = np.zeros((len(pixel.energy), self._plan.size))
        table[:, _position(rows, columns)] = (fold.T @ pixel.energy @ fold)[:, rows, columns]
        self._plan.table = self._own(table[:, 1:])
        self._plan.slopes = self._own(fold.T @ pixel.slopes @ fold)

    def _plan_front(self) -> None:
        box, plan = self.box, self._plan
        plan.children, (plan.shift_y, plan.shift_x) = len(box.children), box.shifts[-1]
        if box not in _layouts:
            _layouts[box] = _layout(box, self._lanes)
        plan.panel, rows, sources = _layouts[box]
        for c, child in enumerate(self._children):
            plan.child[c], plan.rows[c] = ctypes.addressof(child._plan), rows[c].ctypes.data
        plan.sources = sources.ctypes.data


def _layout(box: Box, lanes: int) -> tuple[int, list[np.ndarray], np.ndarray]:
    """The plan's `panel`, `rows` and `sources`, which do not depend on the moduli."""
    inner = _padded(box.pivots)
    size = inner + _padded(box.kept)
    tile_rows, tile_columns = np.tril_indices(size // TILE)
    panel = PANEL_TILES if inner * size * 8 * lanes > CACHED_FACTOR_BYTES else 1
    order = np.lexsort((tile_rows, tile_columns, tile_rows // panel))
    tile_rows, tile_columns = tile_rows[order], tile_columns[order]
    sources = np.full((len(tile_rows), 2, TILE * TILE), -1, dtype=np.int32)
    padded_rows = [np.where(r < box.pivots, r, r + inner - box.pivots) for r in box.rows]
    for c, rows in enumerate(padded_rows):
        origin = np.full(size, -1, dtype=np.int32)
        origin[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
        i = origin.reshape(-1, 1, TILE)[tile_rows]
        j = origin.reshape(-1, TILE, 1)[tile_columns]
        sources[:, c] = np.where((i < 0) | (j < 0), 0, _position(i, j)).reshape(-1, TILE * TILE)
        sources[~sources[:, c].any(axis=1), c, 0] = -1
    offsets = aligned_empty(sources.shape, np.int32)
    offsets[...] = np.where(sources > 0, sources * (8 * lanes), sources)
    return panel, [rows.astype(np.int32) for rows in padded_rows], offsets


def _padded(count: int) -> int:
    return -(-count // TILE) * TILE


def _position(i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Where the kernel stores entry (i, j) of a symmetric matrix."""
    row, column = np.maximum(i, j), np.minimum(i, j)
    tile = (row // TILE) * (row // TILE + 1) // 2 + column // TILE
    return 1 + TILE * TILE * tile + TILE * (column % TILE) + row % TILE
