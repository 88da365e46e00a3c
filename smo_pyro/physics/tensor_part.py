"""The effective tensor of one linear problem, as a part of a label."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smo_pyro.physics import tensors
from smo_pyro.physics.inputs import Columns, inputs_of
from smo_pyro.physics.intervals import Interval
from smo_pyro.physics.part import Solutions
from smo_pyro.physics.problems import Elastic, LinearProblem, Thermal
from smo_pyro.physics.refinement import batches, enlarged, refined_shape, summed_onto_pixels
from smo_pyro.physics.solvers.combined import Solver
from smo_pyro.physics.solvers.installation import require_dolfinx
from smo_pyro.physics.solvers.seam import seam_warning
from smo_pyro.physics.solvers.selection import (
    check_problem,
    check_size,
    solver_for,
    solver_for_each,
)
from smo_pyro.support.errors import InputError

NOT_CONVERGED = "the solver did not converge; a lower contrast helps"

type TensorProblem = Thermal | Elastic | LinearProblem


@dataclass(frozen=True)
class TensorPart:
    problem: TensorProblem
    ndim: int
    solver: str
    refine: int
    prefix: str = ""  # of its inputs, where another problem has the same names

    def __post_init__(self) -> None:
        check_problem(self._linear, self.ndim, self.solver)

    @cached_property
    def spellings(self) -> dict[str, set[str]]:
        return tensors.entry_spellings(self._linear, self.ndim)

    @property
    def shorthands(self) -> dict[str, str]:
        return {}

    @cached_property
    def inputs(self) -> dict[str, float]:
        return {
            f"{self.prefix}{key}_{phase}": value
            for key, values in constants_of(self.problem).items()
            for phase, value in enumerate(values)
        }

    @property
    def differentiable(self) -> tuple[str, ...]:
        return tuple(self.spellings)

    def warning(self, images: np.ndarray) -> str | None:
        if isinstance(self.problem, LinearProblem):
            return None
        return seam_warning(self.problem, images)

    def check_size(self, shape: tuple[int, ...]) -> None:
        check_size(self._linear, refined_shape(shape, self.refine), self.solver)

    def solve(
        self, images: np.ndarray, seeds: np.ndarray | None, inputs: Columns, derivatives: bool
    ) -> Solutions:
        found = Solutions.blank(images, len(self.spellings), derivatives)
        shape = images.shape[1:]
        if not inputs:
            solver = solver_for(self._linear, refined_shape(shape, self.refine), self.solver)
            for rows in batches(np.arange(len(images)), shape, self.refine):
                self._fill(found, images, rows, solver)
            return found
        for rows in batches(np.arange(len(images)), shape, self.refine):
            self._fill_each(found, images, rows, inputs)
        return found

    def transformed(
        self, entries: np.ndarray, axes: tuple[int, ...], flips: tuple[bool, ...]
    ) -> np.ndarray | None:
        if not self._linear.isotropic:
            return None
        return tensors.transform_entries(self._linear, entries, axes, flips)

    def bounds(self, fractions: np.ndarray) -> dict[str, Interval]:
        if isinstance(self.problem, LinearProblem):
            return {}
        limits = self.problem._entry_bounds(self.ndim, fractions)
        return dict(zip(self.spellings, limits, strict=True))

    def describe(self) -> dict[str, object]:
        problem = self.problem
        if not isinstance(problem, LinearProblem):
            return problem._describe()
        require_dolfinx()
        from smo_pyro.physics.solvers.forms import signature

        keys = ("symbol", "unknown", "boundary", "element")
        return {
            "kind": "linear",
            "form": signature(problem, self.ndim),
            "coefficients": {name: list(values) for name, values in problem.coefficients.items()},
            **{key: _plain(getattr(problem, key)) for key in keys},
        }

    @cached_property
    def _linear(self) -> LinearProblem:
        return _linear(self.problem, self.ndim)

    def _with_inputs(self, inputs: Mapping[str, float]) -> TensorProblem:
        constants = {
            key: [inputs.get(f"{self.prefix}{key}_{phase}", v) for phase, v in enumerate(values)]
            for key, values in constants_of(self.problem).items()
        }
        if isinstance(self.problem, LinearProblem):
            return replace(self.problem, coefficients=constants)
        return replace(self.problem, **constants)  # type: ignore[arg-type]

    def _fill_each(
        self, found: Solutions, images: np.ndarray, rows: np.ndarray, inputs: Columns
    ) -> None:
        """Solves the rows together. If one has invalid inputs, halving finds it."""
        shape = refined_shape(images.shape[1:], self.refine)
        try:
            problems = [self._with_inputs(inputs_of(inputs, row)) for row in rows]
            linears = [_linear(problem, self.ndim) for problem in problems]
            self._fill(found, images, rows, solver_for_each(linears, shape, self.solver))
        except InputError as error:
            if len(rows) > 1:
                for half in np.array_split(rows, 2):
                    self._fill_each(found, images, half, inputs)
                return
            solver_for(self._linear, shape, self.solver)  # raises if the inputs are not to blame
            row = int(rows[0])
            found.errors[row] = f"the inputs {inputs_of(inputs, row)} are not valid: {error}"

    def _fill(self, found: Solutions, images: np.ndarray, rows: np.ndarray, solver: Solver) -> None:
        fine = enlarged(images[rows], self.refine)
        if found.derivatives is None:
            found.entries[rows] = solver.entries(fine)
        else:
            found.entries[rows], derivatives = solver.entries_and_derivatives(fine)
            found.derivatives[rows] = summed_onto_pixels(derivatives, self.refine)
        failed = rows[~np.isfinite(found.entries[rows]).all(axis=1)]
        found.errors |= dict.fromkeys(failed.tolist(), NOT_CONVERGED)


def constants_of(problem: TensorProblem) -> dict[str, list[float]]:
    """Each material constant's value in each phase."""
    if isinstance(problem, LinearProblem):
        return {name: list(values) for name, values in problem.coefficients.items()}
    if isinstance(problem, Thermal):
        return {"conductivity": list(problem.conductivity)}
    ratios = np.asarray(problem.poisson_ratio).tolist()
    return {"youngs_modulus": list(problem.youngs_modulus), "poisson_ratio": ratios}


def phases_of(problem: TensorProblem) -> int:
    return len(next(iter(constants_of(problem).values())))


def _linear(problem: TensorProblem, ndim: int) -> LinearProblem:
    return problem if isinstance(problem, LinearProblem) else problem._linear(ndim)


def _plain(value: object) -> object:
    return list(value) if isinstance(value, tuple) else value
