"""The plain path: DOLFINx assembles the whole image, and PETSc solves it."""

# petsc4py's stubs reject its own constants, NumPy arrays and mpi4py communicators.
# mypy: disable-error-code="arg-type, operator"

from functools import lru_cache

import numpy as np
import scipy.sparse

from smo_pyro.physics.linear_problem import LinearProblem, sides, without_moduli
from smo_pyro.physics.solvers.grid import MPI, Grid
from smo_pyro.physics.solvers.one_by_one import OneByOne
from smo_pyro.physics.solvers.pixel import Pixel, pixel_of
from smo_pyro.support.compiled import DOLFINX_LOCK

# isort: split
from dolfinx.fem.petsc import assemble_matrix, create_matrix
from petsc4py import PETSc

# On a larger 3-D grid of moderate contrast, CG with incomplete Cholesky is ten times as fast.
ITERATIVE_FROM_VOXELS = 16**3
ITERATIVE_CONTRAST = 1e3
RESIDUAL_TOLERANCE = 1e-6


class PetscSolver(OneByOne):
    def __init__(self, problem: LinearProblem, shape: tuple[int, ...]) -> None:
        self.pixel, self._problem = pixel_of(problem, len(shape)), problem
        contrast = np.ptp(np.log(self.pixel.energy.diagonal(axis1=1, axis2=2)[:, 0]))
        large = len(shape) == 3 and np.prod(shape) >= ITERATIVE_FROM_VOXELS
        iterative = bool(large and contrast <= np.log(ITERATIVE_CONTRAST))
        self._system = _system(without_moduli(problem), shape, iterative)

    def solve(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        return self._system.solve(image, self._problem, self.pixel)


class _System:
    """The mesh, the patterns and the symbolic factorisation serve every image and all moduli."""

    def __init__(self, problem: LinearProblem, shape: tuple[int, ...], iterative: bool) -> None:
        self._grid, self._sides = Grid(problem, shape), sides(problem, len(shape))
        self._lattice = tuple(
            problem.degree * length + (end == "insulated")
            for length, end in zip(shape, self._sides, strict=True)
        )
        self._free, self._spread = self._constraints(problem)
        self._stiffness = create_matrix(self._grid.form)
        self._reduced: PETSc.Mat | None = None
        self._spread_matrix = PETSc.Mat().createAIJ(
            self._spread.shape,
            csr=(self._spread.indptr, self._spread.indices, self._spread.data),
            comm=MPI.COMM_SELF,
        )
        self._ksp = PETSc.KSP().create(MPI.COMM_SELF)
        if iterative:
            self._ksp.setType("cg")
            self._ksp.getPC().setType("icc")
            self._ksp.setTolerances(rtol=RESIDUAL_TOLERANCE)
        else:
            self._ksp.setType("preonly")
            self._ksp.getPC().setType("cholesky")
            self._ksp.getPC().setFactorSolverType("mumps")

    def solve(
        self, image: np.ndarray, problem: LinearProblem, pixel: Pixel
    ) -> tuple[np.ndarray, np.ndarray] | None:
        with DOLFINX_LOCK:
            self._grid.set_image(image, problem.coefficients)
            self._stiffness.zeroEntries()
            assemble_matrix(self._stiffness, self._grid.form)
            self._stiffness.assemble()
            forces = self._spread.T @ self._grid.load_forces()
            if (solution := self._solve_reduced(-forces)) is None:
                return None
        unknowns, responses = solution
        # The full energy, whose error is of second order in that of the solution.
        relaxation = forces.T @ unknowns + unknowns.T @ (forces + responses)
        tensor = (pixel.voigt_energy(image) + relaxation) / image.size
        fluctuations = np.zeros((*self._free.shape, pixel.loads))
        fluctuations[self._free] = unknowns
        return tensor, fluctuations.T.reshape(pixel.loads, -1, *self._lattice)

    def _constraints(self, problem: LinearProblem) -> tuple[np.ndarray, scipy.sparse.csr_array]:
        """Which of (nodes, components) are free, and the map from those to DOLFINx's dofs."""
        components = problem.components(len(self._lattice))
        if problem.boundary == "periodic":
            free = np.arange(np.prod(self._lattice)) > 0  # pins the constant field
        else:
            fixed_axes = [end == "fixed" for end in self._sides]
            free = np.indices(self._lattice)[fixed_axes].all(axis=0).ravel()
        folded = np.ravel_multi_index(tuple(self._grid.nodes.T), self._lattice, mode="wrap")
        nodal = scipy.sparse.eye_array(len(free), format="csr")[folded][:, free]
        spread = scipy.sparse.kron(nodal, scipy.sparse.eye_array(components), format="csr")
        spread.eliminate_zeros()
        spread.indptr, spread.indices = (
            index.astype(PETSc.IntType) for index in (spread.indptr, spread.indices)
        )
        return np.repeat(free[:, None], components, axis=1), spread

    def _solve_reduced(self, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The solution and the stiffness times it; all are (free, loads)."""
        if not loads.size:
            return loads, loads
        self._reduced = self._stiffness.ptap(self._spread_matrix, result=self._reduced)
        self._reduced.setOption(PETSc.Mat.Option.SPD, True)
        self._ksp.setOperators(self._reduced)
        unknowns, responses = np.empty((2, *loads.shape[::-1]))
        for load, unknown, response in zip(loads.T, unknowns, responses, strict=True):
            self._ksp.solve(_vector(load.copy()), _vector(unknown))
            if self._ksp.getConvergedReason() <= 0:
                return None
            self._reduced.mult(_vector(unknown), _vector(response))
        return unknowns.T, responses.T


_system = lru_cache(maxsize=8)(_System)


def _vector(array: np.ndarray) -> PETSc.Vec:
    return PETSc.Vec().createWithArray(array, comm=MPI.COMM_SELF)
