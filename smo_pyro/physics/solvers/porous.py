"""The 3-D solver for pores, faces and finite volumes: multigrid on the voxels that carry load."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from smo_pyro.physics.linear_problem import LinearProblem, loaded_axes, pores_of, sides
from smo_pyro.physics.solvers.clusters import clusters
from smo_pyro.physics.solvers.combined import Solver
from smo_pyro.physics.solvers.multigrid import Multigrid
from smo_pyro.physics.solvers.stencils import (
    FiniteVolumes,
    Scheme,
    Stencils,
    Trilinear,
    find_patterns,
)
from smo_pyro.physics.tensors import load_cases

TOLERANCE = 3e-7  # of the estimated error of a diagonal entry, relative to it
PORES_MATTER = 1e4  # a result below so many times the pores' modulus depends on it
FILLING = 1e-4  # for derivatives: the pores' modulus, over the softest solid's or the result
FIELD_TOLERANCE = 1e-8  # of that solve: well below the share of the energy that lies in the pores


class _Solution(NamedTuple):
    tensor: np.ndarray
    everywhere: Multigrid | None  # holds the field, if no voxel was left out


class MultigridSolver:
    """Pores are left out, and so are clusters that do not span.

    Args:
        problem: With the boundary "faces", it has one direction.
        filled: Builds a solver that gives pores their small modulus. That one then labels images
            without pores, those so soft that this modulus matters, and any that fail here.
    """

    def __init__(self, problem: LinearProblem, filled: Callable[[], Solver] | None = None) -> None:
        self._problem, self._filled = problem, filled and cache(filled)
        self._scheme: Scheme = (FiniteVolumes if problem.element == "fv" else Trilinear)(problem)
        self._sides = sides(problem, 3)
        self._solid = ~np.isin(np.arange(problem.phases), pores_of(problem))
        self._loads = len(load_cases(problem, 3))
        self._upper = np.triu_indices(self._loads)

    def entries(self, images: np.ndarray) -> np.ndarray:
        entries = np.full((len(images), len(self._upper[0])), np.nan)
        for index, image in enumerate(images):
            if solution := self._solve(image):
                entries[index] = solution.tensor[self._upper]
            elif self._filled:
                entries[index] = self._filled().entries(image[None])[0]
        return entries

    def entries_and_derivatives(self, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        entries = np.full((len(images), len(self._upper[0])), np.nan)
        derivatives = np.full((*entries.shape, *images.shape[1:]), np.nan)
        for index, image in enumerate(images):
            if solution := self._solve(image):
                entries[index] = solution.tensor[self._upper]
                derivatives[index] = self._derivatives(image, solution)
            elif self._filled:
                row, slopes = self._filled().entries_and_derivatives(image[None])
                entries[index], derivatives[index] = row[0], slopes[0]
        return entries, derivatives

    def _solve(self, image: np.ndarray) -> _Solution | None:
        solid, moduli = self._solid[image], self._scheme.moduli
        if self._filled and solid.all():
            return None
        carrying, loaded = self._carrying(solid)
        if self._filled and not loaded.all():
            return None
        if not loaded.any():
            return _Solution(np.zeros((self._loads, self._loads)), None)
        grid = self._bounded(np.where(carrying, image, np.int16(self._problem.phases)))
        multigrid = self._multigrid(grid, self._solid * 1.0, loaded)
        unit = moduli.max() / image.size
        floor = PORES_MATTER * moduli[~self._solid].max() / unit if self._filled else -np.inf
        if (energy := multigrid.minimise(TOLERANCE, floor)) is None:
            return None
        np.fill_diagonal(energy, np.maximum(np.diag(energy), 0))
        return _Solution(energy * unit, multigrid if solid.all() else None)

    def _derivatives(self, image: np.ndarray, solution: _Solution) -> np.ndarray | float:
        """They need the field in the pores too, which a second solve gives, with soft pores."""
        moduli, results = self._scheme.moduli, np.diag(solution.tensor)
        softest = min(moduli[self._solid].min(), results[results > 0].min(initial=np.inf))
        factors = np.where(self._solid, 1, np.maximum(FILLING * softest / moduli, 1))
        grid, multigrid = self._bounded(image), solution.everywhere
        if multigrid is None:
            multigrid = self._multigrid(grid, factors, np.ones(self._loads, dtype=bool))
            if multigrid.minimise(FIELD_TOLERANCE) is None:
                return np.nan
        return self._scheme.derivatives(image, grid, multigrid.fields(), factors)

    def _carrying(self, solid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The voxels that may carry load, and which loads (loads,) they may carry."""
        problem, periodic = self._problem, self._problem.boundary == "periodic"
        if problem.boundary == "affine" or solid.all():
            return solid, np.full(self._loads, solid.any())
        labels, spans = clusters(solid, periodic=periodic, corners=problem.element != "fv")
        spans = spans[:, ::-1][:, loaded_axes(problem, 3)]
        loaded = spans.any(axis=0)
        if problem.unknown == "vector":
            loaded = np.full(self._loads, loaded.all())
        return spans.any(axis=1)[labels], loaded

    def _bounded(self, image: np.ndarray) -> np.ndarray:
        """The image, with one layer between the two ends of each axis that is not periodic."""
        if self._problem.boundary == "periodic":
            return image
        empty = self._problem.phases
        layers = [empty + (end == "fixed") for end in self._sides]
        values = [(layer, layer) for layer in layers]
        return np.pad(image.astype(np.int16, copy=False), (0, 1), constant_values=values)

    def _multigrid(self, grid: np.ndarray, factors: np.ndarray, loaded: np.ndarray) -> Multigrid:
        """With each phase's moduli times its factor, in units of the largest modulus."""
        scheme = self._scheme
        patterns, numbers = find_patterns(grid, scheme.voxels)
        blocks, forces, energy = scheme.stencils(patterns, factors / scheme.moduli.max())
        stencils = Stencils(blocks, forces * loaded, energy * np.outer(loaded, loaded))
        return Multigrid(numbers, stencils, scheme.neighbours)
