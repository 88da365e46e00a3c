"""The equations at a site of a voxel grid, for each pattern of phases round it.

A grid is periodic. Other boundaries are a layer of two extra phases, which follow the problem's:
one that is empty, and a wall.
"""

from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

from smo_pyro.physics.linear_problem import LinearProblem, loaded_axes
from smo_pyro.physics.solvers.pixel import phase_slopes, pixel_of

NEGLIGIBLE = 1e-13
MAX_CODES = 2**22


class Stencils(NamedTuple):
    """Each field has one row a pattern. A site whose blocks are all 0 has no unknowns."""

    blocks: np.ndarray  # (patterns, neighbours, size, size)
    forces: np.ndarray  # (patterns, size, loads), with no fluctuation
    energy: np.ndarray  # (patterns, loads, loads), the site's share


class Scheme(Protocol):
    voxels: np.ndarray  # (n, 3) from a site to the voxels that make its pattern
    neighbours: np.ndarray  # (n, 3) from a site to those in its equation
    moduli: np.ndarray  # (phases,) a measure of each phase's stiffness

    def stencils(self, patterns: np.ndarray, factors: np.ndarray) -> Stencils:
        """For `patterns` (patterns, voxels), with each phase's moduli times its factor."""

    def derivatives(
        self, image: np.ndarray, grid: np.ndarray, fields: np.ndarray, factors: np.ndarray
    ) -> np.ndarray:
        """d entry / d voxel (E, *shape), from the fluctuations (loads, size, *grid.shape)."""


class Trilinear:
    """Q1 elements. A site is the node at the low corner of its voxel."""

    voxels = -np.array(list(product((0, 1), repeat=3)))
    neighbours = np.array(list(product((-1, 0, 1), repeat=3)))

    def __init__(self, problem: LinearProblem) -> None:
        self._pixel, self._size = pixel_of(problem, 3), problem.components(3)
        self.moduli = self._pixel.energy[:, -1, -1]

    def stencils(self, patterns: np.ndarray, factors: np.ndarray) -> Stencils:
        size, dofs, corners = self._size, 8 * self._size, self._pixel.nodes
        energy = self._pixel.energy * factors[:, None, None]
        # Rounding would add links: in conduction, none runs along a voxel's edges.
        energy[np.abs(energy) < NEGLIGIBLE * np.abs(energy).max(axis=(1, 2), keepdims=True)] = 0
        energy = np.pad(energy, [(0, 2), (0, 0), (0, 0)])
        blocks = np.zeros((len(patterns), 27, size, size))
        forces = np.zeros((len(patterns), size, self._pixel.loads))
        for corner, phases in enumerate(patterns.T):
            rows = energy[phases, corner * size : (corner + 1) * size]
            places = (corners - corners[corner] + 1) @ (9, 3, 1)
            blocks[:, places] += rows[:, :, :dofs].reshape(-1, size, 8, size).swapaxes(1, 2)
            forces += rows[:, :, dofs:]
        blocks[(patterns > len(factors)).any(axis=1)] = 0  # a wall fixes its nodes
        return Stencils(blocks, forces, energy[patterns[:, 0], dofs:, dofs:])

    def derivatives(
        self, image: np.ndarray, grid: np.ndarray, fields: np.ndarray, factors: np.ndarray
    ) -> np.ndarray:
        return self._pixel.derivatives(image, fields)


class FiniteVolumes:
    """A site is the centre of its voxel. Half a voxel lies between it and each face."""

    voxels = neighbours = np.vstack([[0, 0, 0], -np.eye(3, dtype=int), np.eye(3, dtype=int)])

    def __init__(self, problem: LinearProblem) -> None:
        self.moduli = np.array(problem.coefficients["k"])
        self._drops = self.neighbours[1:, ::-1][:, loaded_axes(problem, 3)]  # (faces, loads)
        self._wall = problem.phases + 1

    def stencils(self, patterns: np.ndarray, factors: np.ndarray) -> Stencils:
        own, others = patterns[:, :1], patterns[:, 1:]
        resistances = self._resistances(factors)
        links = 1 / (np.where(own == self._wall, np.inf, resistances[own]) + resistances[others])
        blocks = np.hstack([links.sum(axis=1, keepdims=True), -links])
        lengths = np.where(others == self._wall, 0.5, 1.0)
        forces = -np.einsum("pf,fa->pa", links * lengths, self._drops)
        energy = np.einsum("pf,fa,fb->pab", links * lengths / 2, self._drops, self._drops)
        return Stencils(blocks[..., None, None], forces[:, None], energy)

    def derivatives(
        self, image: np.ndarray, grid: np.ndarray, fields: np.ndarray, factors: np.ndarray
    ) -> np.ndarray:
        inside, resistances = tuple(map(slice, image.shape)), self._resistances(factors)
        rows, columns = np.triu_indices(len(fields))
        own, result = resistances[image], np.zeros((len(rows), *image.shape))
        for offset, drop in zip(self.neighbours[1:], self._drops, strict=True):
            others = np.roll(grid, -offset, (0, 1, 2))[inside]
            steps = (np.roll(fields, -offset, (2, 3, 4)) - fields)[:, 0, *inside]
            steps += np.multiply.outer(drop, np.where(others == self._wall, 0.5, 1.0))
            steps *= own / (own + resistances[others])  # the part within this voxel
            result += 2 * steps[rows] * steps[columns]
        return result * phase_slopes(self.moduli)[image] / image.size

    def _resistances(self, factors: np.ndarray) -> np.ndarray:
        """Of half a voxel of each phase, of the empty one and of a wall."""
        with np.errstate(divide="ignore"):
            return np.append(0.5 / (self.moduli * factors), [np.inf, 0])


def find_patterns(grid: np.ndarray, voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The patterns (patterns, voxels) that occur, and each site's number among them (*shape)."""
    base, closed = int(grid.max()) + 1, np.pad(grid, 1, mode="wrap")
    views = [
        closed[tuple(slice(1 + step, 1 + step + n) for step, n in zip(at, grid.shape, strict=True))]
        for at in voxels
    ]
    codes, limit = np.zeros(grid.shape, dtype=np.int32), 1
    for view in views:
        if limit * base > MAX_CODES:
            codes, sites = _renumber(codes, limit)
            limit = len(sites)
        if limit * base > MAX_CODES:
            codes = codes.astype(np.int64)
        codes *= base
        codes += view
        limit *= base
    codes, sites = _renumber(codes, limit)
    where = np.unravel_index(sites, grid.shape)
    return np.stack([view[where] for view in views], axis=1), codes


def _renumber(codes: np.ndarray, limit: int) -> tuple[np.ndarray, np.ndarray]:
    """Codes below `limit` as 0, 1, ..., and a site that has each."""
    if limit > MAX_CODES:  # too many for a table, so sort
        _, sites, numbers = np.unique(codes, return_index=True, return_inverse=True)
        return numbers.astype(np.int32), sites
    sites = np.full(limit, -1, dtype=np.int32)
    sites[codes.ravel()] = np.arange(codes.size, dtype=np.int32)
    return (np.cumsum(sites >= 0, dtype=np.int32) - 1)[codes], sites[sites >= 0]
