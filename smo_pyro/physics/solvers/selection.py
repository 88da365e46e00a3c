"""Which solver labels a grid. The choice never depends on the batch, so neither does a label."""

import math
from functools import lru_cache
from typing import Protocol

import numpy as np

from smo_pyro.errors import InputError
from smo_pyro.physics.linear_problem import LinearProblem
from smo_pyro.physics.petsc_start import keep_signals_from_petsc
from smo_pyro.physics.solvers.cache import DOLFINX_LOCK

SOLVERS = {2: ("batched", "petsc"), 3: ("fft", "petsc")}  # the fastest first

# Set where memory would run to tens of gigabytes.
MAX_UNKNOWNS = {(2, "batched"): 2**25, (2, "petsc"): 2**23, (3, "fft"): 2**26, (3, "petsc"): 2**18}

MAX_PIXELS_IN_A_LANE = 128 * 128  # beyond it, the fronts of 8 images overflow the CPU's caches


class Solver(Protocol):
    """One problem on one grid. Both methods are thread-safe and give NaN where a solve fails."""

    def entries(self, images: np.ndarray) -> np.ndarray:
        """Contiguous uint8 (N, *shape) -> (N, E)"""

    def entries_and_derivatives(self, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Contiguous uint8 (N, *shape) -> (N, E) and (N, E, *shape)"""


def check_size(problem: LinearProblem, shape: tuple[int, ...], name: str) -> None:
    ndim = len(shape)
    name = SOLVERS[ndim][0] if name == "auto" else name
    unknowns = math.prod(shape) * problem.degree**ndim * problem.components(ndim)
    if unknowns > MAX_UNKNOWNS[ndim, name]:
        raise InputError(
            f"An image of {' x '.join(map(str, shape))} has {unknowns:,} unknowns, above the "
            f"{name} solver's limit of {MAX_UNKNOWNS[ndim, name]:,}; crop or coarsen it."
        )


def solver_for(problem: LinearProblem, shape: tuple[int, ...], name: str) -> Solver:
    with DOLFINX_LOCK:
        return _build(problem, shape, SOLVERS[len(shape)][0] if name == "auto" else name)


@lru_cache(maxsize=8)
def _build(problem: LinearProblem, shape: tuple[int, ...], name: str) -> Solver:
    keep_signals_from_petsc()
    # Imported here, because they import DOLFINx.
    from smo_pyro.physics.solvers import batched, blocked, fft, petsc

    if name == "petsc":
        return petsc.PetscSolver(problem, shape)
    if name == "fft":
        return fft.FftSolver(problem, shape)
    if math.prod(shape) > MAX_PIXELS_IN_A_LANE:
        return blocked.BlockedSolver(problem, shape)
    return batched.BatchedSolver(problem, shape)
