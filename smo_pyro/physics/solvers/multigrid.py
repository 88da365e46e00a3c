"""Solve on the active sites of a voxel grid, by the aggregation multigrid in multigrid.c."""

import ctypes
from pathlib import Path

import numpy as np

from smo_pyro.physics.solvers.stencils import Stencils
from smo_pyro.support.native import aligned_empty, call, load_kernel

MAX_ITERATIONS = 2000
ROUNDING = 1e-16  # of the energy with no fluctuation
VECTORS, SCALARS = "xrpqzy", ("curvature", "slope", "going")
ARRAYS = ("starts", "columns", "kinds", "blocks", "diagonal", "inverse", "parents", "arms")


class _Level(ctypes.Structure):
    """The kernel's `Level`. `arrays` keeps alive what it points to."""

    _fields_ = (
        *((name, ctypes.c_int64) for name in ("nodes", "size", "steps")),
        *((name, ctypes.c_void_p) for name in (*ARRAYS, *VECTORS, *SCALARS, "coarse")),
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
            **{name: aligned_empty((lanes,)) for name in SCALARS},
        )
        self.arrays["curvature"][:], self.arrays["going"][:] = 0, 1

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
        patterns: (nz, ny, nx) int32, the number of each site's stencil.
        stencils: Their blocks are 1 x 1, or 3 x 3 for a displacement with its x component first.
        offsets: (neighbours, 3) from a site to its neighbours and to itself, each -1, 0 or 1.
    """

    def __init__(self, patterns: np.ndarray, stencils: Stencils, offsets: np.ndarray) -> None:
        _, size, loads = stencils.forces.shape
        self._lanes = 1 << (loads - 1).bit_length()
        self._kernel = load_kernel(
            Path(__file__).with_name("multigrid.c"), f"FINE={size}", f"LANES={self._lanes}"
        )
        self._shape = np.array(patterns.shape)
        used = stencils.blocks.any(axis=(2, 3))
        active, counts = used.any(axis=1), np.bincount(patterns.ravel(), minlength=len(used))
        nodes = int(counts[active].sum())
        self._numbers = np.empty_like(patterns)
        positions, by_node = np.empty((nodes + 1, 3), np.int32), np.empty(nodes + 1, np.int32)
        results = self._numbers, positions, by_node
        call(self._kernel.number_sites, self._shape, patterns, active, *results)
        self._forces = stencils.forces.take(by_node[:-1], axis=0)
        self._energy = np.einsum("p,pab->ab", counts, stencils.energy)
        positions = positions[:-1]

        fine = _Level(nodes, size, self._lanes, nodes * (len(offsets) // 2))
        fine.hold(kinds=np.empty_like(fine.arrays["columns"]), blocks=stencils.blocks)
        grid = self._shape, self._numbers, patterns, len(offsets), offsets, used
        call(self._kernel.connect_grid, ctypes.byref(fine), *grid)
        self._levels = [fine]
        while len(positions):
            positions = self._coarsen(positions)
        for level in self._levels:
            call(self._kernel.invert, ctypes.byref(level))

    def minimise(self, tolerance: float, floor: float = -np.inf) -> np.ndarray | None:
        """The least energy (loads, loads), to a relative `tolerance`.

        None if the iteration fails, or once a load's energy has fallen below `floor`.
        """
        fine, forces, energy = self._levels[0], self._forces, self._energy
        loads = len(energy)
        solution, residual = (fine.arrays[name][..., :loads] for name in "xr")
        fine.arrays["r"][..., loads:] = 0
        np.negative(forces, out=residual)
        curvature, slope, going = (fine.arrays[name][:loads] for name in SCALARS)
        start, gains = np.diag(energy), np.zeros((MAX_ITERATIONS, loads))
        noise = ROUNDING * start
        for step in range(MAX_ITERATIONS):
            call(self._kernel.step, ctypes.byref(fine), int(step == 0))
            np.divide(going * slope**2, curvature, out=gains[step], where=curvature > 0)
            going[np.abs(slope) <= noise] = 0
            left = start - gains[: step + 1].sum(axis=0)
            if left.min() < floor or not (curvature[going > 0] > 0).all():
                return None
            going[_excess(gains[: step + 1]) <= tolerance * np.abs(left) + noise] = 0
            if not going.any():
                # The full energy, whose error is of second order in that of the solution.
                least = energy + np.einsum("nca,ncb->ab", forces, solution)
                return least - np.einsum("nca,ncb->ab", solution, residual)
        return None

    def fields(self) -> np.ndarray:
        """The fluctuations (loads, size, nz, ny, nx) that `minimise` found; 0 at inactive sites."""
        solution = self._levels[0].arrays["x"][..., : len(self._energy)]
        return np.pad(solution.T, [(0, 0), (0, 0), (0, 1)])[:, :, self._numbers]

    def _coarsen(self, positions: np.ndarray) -> np.ndarray:
        """Add a level. Positions (nodes, 3) have x first; the result is those of the new nodes."""
        level, kernel = self._levels[-1], self._kernel
        parents, leaders = np.empty((2, level.nodes), dtype=np.int32)
        level.hold(parents=parents)
        work = np.zeros((4, level.nodes), dtype=np.int32)
        count = call(
            kernel.aggregate, ctypes.byref(level), positions, len(self._levels), leaders, work
        )
        if not count:
            return positions[:0]
        centres, size = positions.take(leaders[:count], axis=0), 1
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


def _excess(gains: np.ndarray) -> np.ndarray:
    """An estimate of the energy still to be gained, from the gains (steps, loads) so far.

    It continues the fall between the last two quarters of the steps as a geometric series.
    """
    window = max(2, len(gains) // 4)
    recent, earlier = gains[-window:].sum(axis=0), gains[-2 * window : -window].sum(axis=0)
    falling = earlier > recent
    rest = np.divide(recent**2, earlier - recent, out=np.full_like(recent, np.inf), where=falling)
    return np.maximum(rest, gains[-1])
