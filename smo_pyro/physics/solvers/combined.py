"""Solvers that are put together from others."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np

from smo_pyro.physics.linear_problem import LinearProblem, loaded_axes, pores_of
from smo_pyro.physics.tensors import entry_positions

# A blocked image conducts less than this, times the pores' conductivity and its length squared.
LEAK = 100


class Solver(Protocol):
    """One problem on one grid. Both methods are thread-safe and give NaN where a solve fails."""

    def entries(self, images: np.ndarray) -> np.ndarray:
        """Contiguous uint8 (N, *shape) -> (N, E)"""

    def entries_and_derivatives(self, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Contiguous uint8 (N, *shape) -> (N, E) and (N, E, *shape)"""


class SideBySide:
    """The entries of several solvers: between two faces, each direction has its own."""

    def __init__(self, solvers: Sequence[Solver]) -> None:
        self._solvers = solvers

    def entries(self, images: np.ndarray) -> np.ndarray:
        return np.hstack([solver.entries(images) for solver in self._solvers])

    def entries_and_derivatives(self, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        results = [solver.entries_and_derivatives(images) for solver in self._solvers]
        entries, derivatives = zip(*results, strict=True)
        return np.hstack(entries), np.concatenate(derivatives, axis=1)


class EachItsOwn:
    """One problem for each image. `build` makes a solver with the phases of `group` of them."""

    def __init__(
        self,
        problems: Sequence[LinearProblem],
        group: int,
        build: Callable[[Sequence[LinearProblem]], Solver],
    ) -> None:
        self._problems, self._group, self._build = problems, group, build

    def entries(self, images: np.ndarray) -> np.ndarray:
        return np.vstack([solver.entries(part) for solver, part in self._parts(images)])

    def entries_and_derivatives(self, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        results = [solver.entries_and_derivatives(part) for solver, part in self._parts(images)]
        entries, derivatives = zip(*results, strict=True)
        return np.vstack(entries), np.concatenate(derivatives)

    def _parts(self, images: np.ndarray) -> Iterator[tuple[Solver, np.ndarray]]:
        if len(images) != len(self._problems):
            raise ValueError(f"{len(self._problems)} problems cannot label {len(images)} images")
        for start in range(0, len(images), self._group):
            problems = self._problems[start : start + self._group]
            first_phases = (problems[0].phases * np.arange(len(problems))).astype(np.uint8)
            part = images[start : start + self._group].T + first_phases
            yield self._build(problems), np.ascontiguousarray(part.T)


class ZeroIfBlocked:
    """Takes away what a direct solver conducts through the pores of a blocked image.

    The solver has the phases of all `problems`, in turn.
    """

    def __init__(self, solver: Solver, problems: Sequence[LinearProblem]) -> None:
        self._solver, self._problem = solver, problems[0]
        self._conducts = np.array(
            [phase not in pores_of(p) for p in problems for phase in range(p.phases)]
        )
        conductivities = np.concatenate([p.coefficients["k"] for p in problems])
        self._leak = LEAK * conductivities[~self._conducts].max()

    def entries(self, images: np.ndarray) -> np.ndarray:
        return self._cleared(images, self._solver.entries(images))

    def entries_and_derivatives(self, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        entries, derivatives = self._solver.entries_and_derivatives(images)
        return self._cleared(images, entries), derivatives

    def _cleared(self, images: np.ndarray, entries: np.ndarray) -> np.ndarray:
        from smo_pyro.physics.solvers.clusters import clusters  # it imports SciPy

        problem, ndim = self._problem, images.ndim - 1
        periodic, corners = problem.boundary == "periodic", problem.element != "fv"
        rows, columns = entry_positions(problem, ndim)
        surely_open = entries[:, rows == columns] > self._leak * max(images.shape[1:]) ** 2
        for index in np.flatnonzero(~surely_open.all(axis=1)):
            _, spans = clusters(self._conducts[images[index]], periodic=periodic, corners=corners)
            blocked = ~spans.any(axis=0)[::-1][loaded_axes(problem, ndim)]
            entries[index, blocked[rows] | blocked[columns]] = 0
        return entries
