"""The plain path: DOLFINx assembles the whole image, and PETSc solves it."""

# petsc4py's stubs reject its own constants, NumPy arrays and mpi4py communicators.
# mypy: disable-error-code="arg-type, operator"

import numpy as np
import scipy.sparse

from smo_pyro.physics.linear_problem import LinearProblem
from smo_pyro.physics.solvers.cache import DOLFINX_LOCK
from smo_pyro.physics.solvers.grid import MPI, Grid
from smo_pyro.physics.solvers.one_by_one import OneByOne
from smo_pyro.physics.solvers.pixel import pixel_of

# isort: split
from dolfinx.fem.petsc import assemble_matrix, create_matrix
from petsc4py import PETSc


class PetscSolver(OneByOne):
    """Sparse Cholesky. The mesh, the patterns and the symbolic factorisation serve every image."""

    def __init__(self, problem: LinearProblem, shape: tuple[int, ...]) -> None:
        self.pixel = pixel_of(problem, len(shape))
        self._grid = Grid(problem, shape)
        self._lattice = tuple(problem.degree * length for length in shape)
        self._free, self._spread = self._constraints(problem)
        self._stiffness = create_matrix(self._grid.form)
        self._reduced: PETSc.Mat | None = None
        self._spread_matrix = PETSc.Mat().createAIJ(
            self._spread.shape,
            csr=(self._spread.indptr, self._spread.indices, self._spread.data),
            comm=MPI.COMM_SELF,
        )
        self._cholesky = PETSc.KSP().create(MPI.COMM_SELF)
        self._cholesky.setType("preonly")
        self._cholesky.getPC().setType("cholesky")
        self._cholesky.getPC().setFactorSolverType("mumps")

    def solve(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        with DOLFINX_LOCK:
            self._grid.set_image(image)
            self._stiffness.zeroEntries()
            assemble_matrix(self._stiffness, self._grid.form)
            self._stiffness.assemble()
            forces = self._spread.T @ self._grid.load_forces()
            unknowns = self._solve_reduced(-forces)
        if unknowns is None:
            return None
        tensor = (self.pixel.voigt_energy(image) + forces.T @ unknowns) / image.size
        fluctuations = np.zeros((*self._free.shape, self.pixel.loads))
        fluctuations[self._free] = unknowns
        return tensor, fluctuations.T.reshape(self.pixel.loads, -1, *self._lattice)

    def _constraints(self, problem: LinearProblem) -> tuple[np.ndarray, scipy.sparse.csr_array]:
        """Which of (nodes, components) are free, and the map from those to DOLFINx's dofs."""
        components = problem.components(len(self._lattice))
        if problem.boundary == "periodic":
            free = np.arange(np.prod(self._lattice)) > 0  # pins the constant field
        else:
            free = np.indices(self._lattice).all(axis=0).ravel()
        folded = np.ravel_multi_index(tuple(self._grid.nodes.T), self._lattice, mode="wrap")
        nodal = scipy.sparse.eye_array(len(free), format="csr")[folded][:, free]
        spread = scipy.sparse.kron(nodal, scipy.sparse.eye_array(components), format="csr")
        spread.eliminate_zeros()
        spread.indptr, spread.indices = (
            index.astype(PETSc.IntType) for index in (spread.indptr, spread.indices)
        )
        return np.repeat(free[:, None], components, axis=1), spread

    def _solve_reduced(self, loads: np.ndarray) -> np.ndarray | None:
        """(free, loads) -> (free, loads)"""
        if not loads.size:
            return loads
        self._reduced = self._stiffness.ptap(self._spread_matrix, result=self._reduced)
        self._reduced.setOption(PETSc.Mat.Option.SPD, True)
        self._cholesky.setOperators(self._reduced)
        unknowns = np.empty(loads.shape[::-1])
        for load, unknown in zip(loads.T, unknowns, strict=True):
            self._cholesky.solve(_vector(load.copy()), _vector(unknown))
            if self._cholesky.getConvergedReason() <= 0:
                return None
        return unknowns.T


def _vector(array: np.ndarray) -> PETSc.Vec:
    return PETSc.Vec().createWithArray(array, comm=MPI.COMM_SELF)
