"""The direct solver for large images: SIMD lanes condense its blocks, and LAPACK joins them."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.linalg import blas, lapack

from smo_pyro.physics.linear_problem import LinearProblem
from smo_pyro.physics.solvers.dissection import Box, dissect
from smo_pyro.physics.solvers.lanes import LaneCondenser
from smo_pyro.physics.solvers.pixel import pixel_of
from smo_pyro.support.native import call, load_kernel

FRONTS = Path(__file__).with_name("fronts.c")
BLOCK_AREA = 64 * 64
BLOCKS_AT_ONCE = 8

type Factors = list[tuple[np.ndarray, np.ndarray]]


class BlockedSolver:
    """Dense matrices here are valid in their lower triangle, which LAPACK sees as the upper."""

    def __init__(self, problem: LinearProblem, shape: tuple[int, ...]) -> None:
        pixel = pixel_of(problem, 2)
        self._root = dissect(problem, shape, pixel)
        self._upper = np.triu_indices(pixel.loads)
        self._origins: dict[Box, list[int]] = defaultdict(list)
        self._find_blocks(self._root, 0)
        known: dict[Box, LaneCondenser] = {}
        self._condensers = {box: LaneCondenser(box, pixel, known) for box in self._origins}

    def entries(self, images: np.ndarray) -> np.ndarray:
        rows = [self._entries(image, None) for image in images]
        return np.reshape(rows, (len(images), len(self._upper[0])))

    def entries_and_derivatives(self, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        entries = np.empty((len(images), len(self._upper[0])))
        derivatives = np.empty((*entries.shape, *self._root.shape))
        for index, image in enumerate(images):
            factors: Factors = []
            entries[index] = self._entries(image, factors)
            values: dict[Box, list[np.ndarray]] = defaultdict(list)
            self._substitute(self._root, np.eye(self._root.kept), factors, values)
            for box, origins in self._origins.items():
                given = np.array(values[box][::-1])
                _, blocks = self._condensers[box].differentiate(image, np.array(origins), given)
                for origin, block in zip(origins, blocks, strict=True):
                    y, x = divmod(origin, image.shape[1])
                    derivatives[index, :, y : y + box.shape[0], x : x + box.shape[1]] = block
        derivatives /= self._root.area
        return entries, derivatives

    def _find_blocks(self, box: Box, origin: int) -> None:
        if box.area <= BLOCK_AREA:
            self._origins[box].append(origin)
            return
        for child, (y, x) in zip(box.children, box.shifts, strict=True):
            self._find_blocks(child, origin + y * self._root.shape[1] + x)

    def _entries(self, image: np.ndarray, factors: Factors | None) -> np.ndarray:
        blocks = {box: self._condensed_blocks(box, image) for box in self._origins}
        return self._condense(self._root, blocks, factors).T[self._upper] / self._root.area

    def _condensed_blocks(self, box: Box, image: np.ndarray) -> Iterator[np.ndarray]:
        """The blocks of one kind, in the order in which `_condense` meets them."""
        origins = np.array(self._origins[box])
        for start in range(0, len(origins), BLOCKS_AT_ONCE):
            yield from self._condensers[box].condense(
                image, origins[start : start + BLOCKS_AT_ONCE]
            )

    def _condense(
        self, box: Box, blocks: dict[Box, Iterator[np.ndarray]], factors: Factors | None
    ) -> np.ndarray:
        if box in blocks:
            return next(blocks[box])
        pivots, kept = box.pivots, box.kept
        columns, rest = np.zeros((pivots + kept, pivots)), np.zeros((kept, kept))
        extend_add = load_kernel(FRONTS).extend_add
        for child, rows in zip(box.children, box.rows, strict=True):
            part = self._condense(child, blocks, factors)
            call(extend_add, part, len(part), rows, pivots, kept, columns, rest)
        root, coupling = columns[:pivots].T, columns[pivots:].T
        if pivots:
            root, failed = lapack.dpotrf(root, overwrite_a=True)
            coupling = blas.dtrsm(1.0, root, coupling, trans_a=True, overwrite_b=True)
            rest = blas.dsyrk(-1.0, coupling, 1.0, rest.T, trans=True, overwrite_c=True).T
            if failed:
                rest[:] = np.nan
        if factors is not None:
            factors.append((root, coupling))
        return rest

    def _substitute(
        self, box: Box, kept: np.ndarray, factors: Factors, values: dict[Box, list[np.ndarray]]
    ) -> None:
        """Undo `_condense` in reverse, collecting the values (kept, loads) round each block."""
        if box in self._condensers:
            values[box].append(kept)
            return
        root, coupling = factors.pop()
        inner = blas.dtrsm(-1.0, root, coupling @ kept) if box.pivots else kept[:0]
        front = np.vstack([inner, kept, np.zeros(kept.shape[1])])  # row -1 is a fixed unknown
        for child, rows in zip(box.children[::-1], box.rows[::-1], strict=True):
            self._substitute(child, front[rows], factors, values)
