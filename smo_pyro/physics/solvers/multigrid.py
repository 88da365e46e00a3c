"""Solve on the active sites of a voxel grid, by the aggregation multigrid in multigrid.c."""

import ctypes

import numpy as np

from smo_pyro.physics.solvers.native import aligned_empty, call, load_kernel

MAX_ITERATIONS = 500
ROUNDING = 1e-16  # of the energy with no fluctuation
VECTORS = "xrpqzy"
ARRAYS = ("starts", "columns", "kinds", "blocks", "diagonal", "inverse", "parents", "arms")


class _Level(ctypes.Structure):
    """The kernel's `Level`. `arrays` keeps alive what it points to."""

    _fields_ = (
        *((name, ctypes.c_int64) for name in ("nodes", "size", "steps")),
        *((name, ctypes.c_void_p) for name in (*ARRAYS, *VECTORS, "curvature", "gain", "coarse")),
    )

    def __init__(self, nodes: int, size: int, lanes: int, most_entries: int) -> None:
        super().__init__(nodes, size, 1)
        self.arrays: dict[str, np.ndarray] = {}
        self.hold(
            starts=np.zeros(nodes + 1, dtype=np.int32),
            columns=np.empty(most_entries + 1, dtype=np.int32),  # pages not written cost nothing
            diagonal=np.zeros((nodes, size, size)),
            inverse=np.empty((nodes, size, size)),
            **{name: aligned_empty((nodes, size, lanes)) for name in VECTORS},
            **{name: aligned_empty((lanes,)) for name in ("curvature", "gain")},
        )
        self.arrays["curvature"][:] = 0

    def hold(self, **arrays: np.ndarray) -> None:
        self.arrays |= arrays
        for name, array in arrays.items():
            setattr(self, name, array.ctypes.data)

    @property
    def entries(self) -> int:
        return int(self.arrays["starts"][-1])


class Multigrid:
    """A symmetric, positive semi-definite matrix on a periodic grid, given by stencils.

    Args:
        active: (nz, ny, nx) whether a site has unknowns. They are 0 at the others.
        patterns: (nz, ny, nx) int32, the stencil of each site.
        stencils: (patterns, neighbours, size, size). `size` is 1, or 3 for a displacement with
            its x component first.
        offsets: (neighbours, 3) from a site to its neighbours and to itself, each -1, 0 or 1.
        loads: How many loads are solved at once.
    """

    def __init__(
        self,
        active: np.ndarray,
        patterns: np.ndarray,
        stencils: np.ndarray,
        offsets: np.ndarray,
        loads: int,
    ) -> None:
        size, self._lanes = stencils.shape[-1], 1 << (loads - 1).bit_length()
        self._kernel = load_kernel("multigrid", f"FINE={size}", f"LANES={self._lanes}")
        self._kernel.aggregate.restype = ctypes.c_int64
        self._shape = np.array(active.shape)
        positions = np.empty((np.count_nonzero(active), 3), dtype=np.int32)
        for axis, length in enumerate(active.shape):
            index = np.arange(length, dtype=np.int32).reshape(-1, *[1] * (2 - axis))
            positions[:, 2 - axis] = np.broadcast_to(index, active.shape)[active]
        numbers = np.full(active.shape, -1, dtype=np.int32)
        numbers[active] = np.arange(len(positions), dtype=np.int32)

        fine = _Level(len(positions), size, self._lanes, len(positions) * (len(offsets) // 2))
        fine.hold(kinds=np.empty_like(fine.arrays["columns"]), blocks=stencils)
        grid = self._shape, numbers, patterns, len(offsets), offsets, stencils.any(axis=(2, 3))
        call(self._kernel.connect_grid, ctypes.byref(fine), *grid)
        self._levels = [fine]
        while self._levels[-1].entries:
            positions = self._coarsen(positions)
        for level in self._levels:
            call(self._kernel.invert, ctypes.byref(level))

    def minimise(
        self, forces: np.ndarray, energy: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Minimise `energy + 2 forces . u + u A u` for each load, to a relative `tolerance`.

        Args:
            forces: (active sites, size, loads)
            energy: (loads, loads)

        Returns:
            The least energy (loads, loads) and `u` (active sites, size, loads), if it converged.
        """
        fine, loads = self._levels[0], len(energy)
        solution, residual = (fine.arrays[name][..., :loads] for name in "xr")
        fine.arrays["r"][..., loads:] = 0
        np.negative(forces, out=residual)
        start, gains = np.diag(energy), []
        for iteration in range(MAX_ITERATIONS):
            call(self._kernel.step, ctypes.byref(fine), int(iteration == 0))
            gains.append(fine.arrays["gain"][:loads].copy())
            allowed = tolerance * np.abs(start - np.sum(gains, axis=0)) + ROUNDING * start
            if (_excess(np.array(gains), ROUNDING * start) <= allowed).all():
                # The full energy, whose error is of second order in that of the solution.
                least = energy + np.einsum("nca,ncb->ab", forces, solution)
                least -= np.einsum("nca,ncb->ab", solution, residual)
                return least, solution
        return None

    def _coarsen(self, positions: np.ndarray) -> np.ndarray:
        """Add a level. Positions (nodes, 3) have x first; the result is those of the new nodes."""
        level, kernel = self._levels[-1], self._kernel
        parents, leaders = np.empty((2, level.nodes), dtype=np.int32)
        level.hold(parents=parents)
        work = np.zeros((3, level.nodes), dtype=np.int32)
        count = call(
            kernel.aggregate, ctypes.byref(level), positions, len(self._levels), leaders, work
        )
        centres, size = positions[leaders[:count]], 1
        if level.size > 1:
            period, size = self._shape[::-1], 6
            arms = (positions - centres[parents] + period // 2) % period - period // 2
            level.hold(arms=arms.astype(np.float32))

        coarse = _Level(count, size, self._lanes, level.entries)
        both = ctypes.byref(level), ctypes.byref(coarse)
        lists = np.empty((level.entries + 1, 2), dtype=np.int32)
        call(kernel.connect_aggregates, *both, np.zeros(count, dtype=np.int32), lists)
        coarse.hold(
            kinds=np.arange(coarse.entries, dtype=np.int32),
            blocks=np.zeros((coarse.entries, size, size)),
        )
        call(kernel.project, *both)
        # Two steps on each level cost a bounded sum only while the levels shrink fast.
        coarse.steps = 2 if coarse.entries and 3 * count <= level.nodes else 1
        level.coarse = ctypes.addressof(coarse)
        self._levels.append(coarse)
        return centres


def _excess(gains: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """An estimate of the energy still to be gained, from the gains (steps, loads) so far.

    It continues the fall between the last two quarters of the steps as a geometric series.
    """
    window = max(2, len(gains) // 4)
    recent, earlier = gains[-window:].sum(axis=0), gains[-2 * window : -window].sum(axis=0)
    falling = earlier > recent
    rest = np.divide(recent**2, earlier - recent, out=np.full_like(recent, np.inf), where=falling)
    return np.where(gains[-1] <= noise, 0, np.maximum(rest, gains[-1]))
