"""The 3-D solver for pores, faces and finite volumes: multigrid on the voxels that carry load."""

from collections.abc import Callable
from functools import cache

import numpy as np

from smo_pyro.physics.linear_problem import LinearProblem, loaded_axes, pores_of, sides
from smo_pyro.physics.solvers.clusters import clusters
from smo_pyro.physics.solvers.combined import Solver
from smo_pyro.physics.solvers.multigrid import Multigrid
from smo_pyro.physics.solvers.stencils import FiniteVolumes, Scheme, Trilinear, find_patterns
from smo_pyro.physics.tensors import load_cases

TOLERANCE = 3e-7  # of the estimated error of a diagonal entry, relative to it
PORES_MATTER = 1e4  # a result below so many times the pores' modulus depends on it
FILLING = 1e-4  # for derivatives: the pores' modulus, over the softest solid's or the result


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
            if (tensor := self._tensor(image)) is not None:
                entries[index] = tensor[self._upper]
            elif self._filled:
                entries[index] = self._filled().entries(image[None])[0]
        return entries

    def entries_and_derivatives(self, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        entries = np.full((len(images), len(self._upper[0])), np.nan)
        derivatives = np.full((*entries.shape, *images.shape[1:]), np.nan)
        for index, image in enumerate(images):
            if (tensor := self._tensor(image)) is not None:
                entries[index] = tensor[self._upper]
                derivatives[index] = self._derivatives(image, tensor)
            elif self._filled:
                row, slopes = self._filled().entries_and_derivatives(image[None])
                entries[index], derivatives[index] = row[0], slopes[0]
        return entries, derivatives

    def _tensor(self, image: np.ndarray) -> np.ndarray | None:
        solid = self._solid.take(image)
        if self._filled and solid.all():
            return None
        carrying, open_loads = self._carrying(solid)
        if self._filled and not open_loads.all():
            return None
        if not open_loads.any():
            return np.zeros((self._loads, self._loads))
        grid = self._bounded(np.where(carrying, image, np.int16(self._problem.phases)))
        solution = self._solve(grid, self._solid.astype(float), open_loads, TOLERANCE)
        if solution is None:
            return None
        tensor = solution[0] / image.size
        np.fill_diagonal(tensor, np.maximum(np.diag(tensor), 0))
        pores = self._scheme.moduli[~self._solid].max(initial=0)
        return None if self._filled and np.diag(tensor).min() < PORES_MATTER * pores else tensor

    def _derivatives(self, image: np.ndarray, tensor: np.ndarray) -> np.ndarray | float:
        """They need the field in the pores too, which a second solve gives, with soft pores."""
        moduli, results = self._scheme.moduli, np.diag(tensor)
        softest = min(moduli[self._solid].min(), results[results > 0].min(initial=np.inf))
        factors = np.where(self._solid, 1, np.maximum(FILLING * softest / moduli, 1))
        grid, every_load = self._bounded(image), np.ones(self._loads, dtype=bool)
        solution = self._solve(grid, factors, every_load, FILLING**2)
        if solution is None:
            return np.nan
        _, active, values = solution
        fields = np.zeros((*values.shape[:0:-1], *grid.shape))
        fields[:, :, active] = values.T
        return self._scheme.derivatives(image, grid, fields, factors)

    def _carrying(self, solid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The voxels that may carry load, and which loads (loads,) they may carry."""
        problem, periodic = self._problem, self._problem.boundary == "periodic"
        if problem.boundary == "affine" or solid.all():
            return solid, np.full(self._loads, solid.any())
        labels, spans = clusters(solid, periodic=periodic, corners=problem.element != "fv")
        spans = spans[:, ::-1][:, loaded_axes(problem, 3)]
        open_loads = spans.any(axis=0)
        if problem.unknown == "vector":
            open_loads = np.full(self._loads, open_loads.all())
        return spans.any(axis=1).take(labels), open_loads

    def _bounded(self, image: np.ndarray) -> np.ndarray:
        """The image, with one layer between the two ends of each axis that is not periodic."""
        if self._problem.boundary == "periodic":
            return image
        empty = self._problem.phases
        layers = [empty + (end == "fixed") for end in self._sides]
        values = [(layer, layer) for layer in layers]
        return np.pad(image.astype(np.int16, copy=False), (0, 1), constant_values=values)

    def _solve(
        self, grid: np.ndarray, factors: np.ndarray, open_loads: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The energy (loads, loads), the active sites, and the fluctuations at those."""
        scheme, unit = self._scheme, self._scheme.moduli.max()
        patterns, numbers = find_patterns(grid, scheme.voxels)
        blocks, forces, energies = scheme.stencils(patterns, factors / unit)
        on_wall = np.zeros(len(patterns), dtype=bool)
        if isinstance(scheme, Trilinear):
            on_wall = (patterns > self._problem.phases).any(axis=1)
        active = (blocks.any(axis=(1, 2, 3)) & ~on_wall).take(numbers)
        counts = np.bincount(numbers.ravel(), minlength=len(patterns))
        energy = np.einsum("p,pab->ab", counts, energies) * np.outer(open_loads, open_loads)
        multigrid = Multigrid(active, numbers, blocks, scheme.neighbours, self._loads)
        forces = (forces * open_loads).take(numbers[active], axis=0)
        if (solution := multigrid.minimise(forces, energy, tolerance)) is None:
            return None
        return solution[0] * unit, active, solution[1]
