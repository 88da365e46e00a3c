"""Images -> effective tensors and the properties named from them."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smo_pyro.errors import InputError
from smo_pyro.physics import expressions, tensors
from smo_pyro.physics.intervals import UNBOUNDED, Interval
from smo_pyro.physics.linear_problem import choice, set_fields
from smo_pyro.physics.problems import Elastic, LinearProblem, Thermal
from smo_pyro.physics.solvers.selection import SOLVERS, check_size, solver_for

log = logging.getLogger(__name__)

type Problem = Thermal | Elastic | LinearProblem


@dataclass(frozen=True)
class Homogenizer:
    """The finite-element simulator. A label is the same to the bit in any batch.

    Args:
        problems: The physics to solve on each image.
        properties: Names for arithmetic over tensor entries, as `{"mean": "(a11 + a22) / 2"}`.
        solver: "batched" (2-D), "fft" (3-D), "petsc", or "auto" for the fastest.
        ndim: 2 for pixels, 3 for voxels.
    """

    problems: Sequence[Problem]
    properties: Mapping[str, str] | None = None
    _: KW_ONLY
    solver: str = "auto"
    ndim: int = 2

    def __post_init__(self) -> None:
        problems = self.problems if isinstance(self.problems, list | tuple) else [self.problems]
        if not problems or not all(
            isinstance(p, Thermal | Elastic | LinearProblem) for p in problems
        ):
            raise InputError(
                f"The physics is {self.problems!r}; give at least one Thermal, Elastic or "
                "LinearProblem."
            )
        if self.ndim not in SOLVERS:
            raise InputError(f"ndim is {self.ndim!r}; use 2 or 3.")
        if not isinstance(self.properties, Mapping | None):
            raise InputError(f"properties is {self.properties!r}; map names to expressions.")
        solver = choice(f"solver (in {self.ndim}-D)", self.solver, ("auto", *SOLVERS[self.ndim]))
        set_fields(
            self, problems=tuple(problems), properties=dict(self.properties or {}), solver=solver
        )
        self._check_problems()
        _ = self._formulas  # refuses bad expressions now, not after the first solve

    @property
    def phases(self) -> int:
        return self._linear[0].phases

    @cached_property
    def entries(self) -> tuple[str, ...]:
        """The independent entries of every effective tensor."""
        return tuple(name for spellings in self._spellings for name in spellings)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The columns of a label: the entries, then the named properties."""
        return (*self.entries, *self._formulas)

    @property
    def names(self) -> tuple[str, ...]:
        """The named properties, or the entries if there are none."""
        return tuple(self.properties or self.entries)

    @property
    def periodic(self) -> bool:
        return all(problem.boundary == "periodic" for problem in self.problems)

    @property
    def batch_size(self) -> int:
        """Batches that are a multiple of this waste no SIMD lane."""
        return 8 if self.ndim == 2 and self.solver != "petsc" else 1

    def __call__(self, images: ArrayLike, seeds: object = None) -> np.ndarray:
        """Phase numbers (N, *shape) -> (N, outputs). The row of a failed solve is NaN."""
        phases = self._checked_images(images)
        return self._labels([solver.entries(phases) for solver in self._solvers(phases)])

    def with_derivatives(self, images: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The labels (N, outputs), and d entry / d pixel (N, entries, *shape).

        A pixel's material moves linearly towards the next phase. For the last phase, it moves
        on along the line from the phase before.
        """
        phases = self._checked_images(images)
        results = [solver.entries_and_derivatives(phases) for solver in self._solvers(phases)]
        labels = self._labels([entries for entries, _ in results])
        derivatives = np.concatenate([derivatives for _, derivatives in results], axis=1)
        derivatives[np.isnan(labels[:, 0])] = np.nan
        return labels, derivatives

    def from_entries(self, entries: ArrayLike) -> np.ndarray:
        """(N, entries) -> (N, outputs)"""
        table = np.asarray(entries, dtype=np.float64)
        # Contiguous columns take the same path through NumPy for every N.
        columns = dict(zip(self.entries, np.ascontiguousarray(table.T), strict=True))
        named = [expressions.evaluate(formula, columns) for formula in self._formulas.values()]
        return np.column_stack([table, *(np.broadcast_to(column, len(table)) for column in named)])

    def transformed(
        self, values: ArrayLike, axes: tuple[int, ...], flips: tuple[bool, ...]
    ) -> np.ndarray | None:
        """The labels (N, outputs) of images transposed by `axes`, then mirrored where `flips`.

        None if a phase lacks that symmetry. On triangles a single mirror is only approximate.
        """
        moved = any(flips) or tuple(axes) != tuple(range(self.ndim))
        if moved and not all(problem.isotropic for problem in self._linear):
            return None
        ends = np.cumsum([len(spellings) for spellings in self._spellings])
        blocks = np.split(np.asarray(values), ends, axis=1)[:-1]
        turned = [
            tensors.transform_entries(problem, block, axes, flips)
            for problem, block in zip(self._linear, blocks, strict=True)
        ]
        return self.from_entries(np.hstack(turned))

    def bounds(self, fractions: ArrayLike) -> dict[str, Interval]:
        """The range that the Voigt and Reuss bounds leave each output, at `fractions` (phases,)."""
        shares = np.asarray(fractions, dtype=np.float64)
        if shares.shape != (self.phases,) or shares.min() < 0 or not abs(shares.sum() - 1) < 1e-6:
            raise InputError(
                f"The volume fractions are {shares.tolist()}; give one for each of the "
                f"{self.phases} phases, adding up to 1."
            )
        ranges: dict[str, Interval] = dict.fromkeys(self.entries, UNBOUNDED)
        for problem, names in zip(self.problems, self._spellings, strict=True):
            if not isinstance(problem, LinearProblem):
                limits = tensors.entry_bounds(problem._phase_tensors(self.ndim), shares)
                ranges.update(zip(names, limits, strict=True))
        return ranges | {name: expressions.enclose(f, ranges) for name, f in self._formulas.items()}

    def describe(self) -> dict[str, Any]:
        """All that fixes the entries, as JSON values."""
        return {"ndim": self.ndim, "problems": [_describe(p, self.ndim) for p in self.problems]}

    @cached_property
    def _linear(self) -> list[LinearProblem]:
        return [p if isinstance(p, LinearProblem) else p._linear(self.ndim) for p in self.problems]

    @cached_property
    def _spellings(self) -> list[dict[str, set[str]]]:
        return [tensors.entry_spellings(problem, self.ndim) for problem in self._linear]

    @cached_property
    def _formulas(self) -> dict[str, expressions.Expression]:
        known = {
            spelling: entry
            for tensor in self._spellings
            for entry, spellings in tensor.items()
            for spelling in spellings
        }
        formulas = {}
        for name, text in (self.properties or {}).items():
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"properties has the name {name!r}; use some text.")
            try:
                formula = expressions.parse(text, known)
            except InputError as error:
                raise InputError(f"properties.{name}: {error}") from None
            if name not in self.entries:
                formulas[name] = formula
            elif formula != name:
                raise InputError(f"properties.{name} hides the tensor entry {name}; rename it.")
        return formulas

    def _check_problems(self) -> None:
        if len({problem.phases for problem in self._linear}) > 1:
            counts = " and ".join(
                f"{type(given).__name__.lower()} has {linear.phases}"
                for given, linear in zip(self.problems, self._linear, strict=True)
            )
            raise InputError(f"All physics needs the same number of phases, but {counts}.")
        if len(set(self.entries)) < len(self.entries):
            twice = next(name for name in self.entries if self.entries.count(name) > 1)
            raise InputError(f"Two problems both give {twice}; drop one, or change its symbol.")
        for problem in self._linear:
            if self.ndim == 3 and problem.element != "q1":
                raise InputError(f"element is {problem.element!r}, a triangle; use 'q1' in 3-D.")

    def _checked_images(self, images: ArrayLike) -> np.ndarray:
        array = np.asarray(images)
        if array.ndim != self.ndim + 1 or 0 in array.shape[1:] or array.dtype.kind not in "buif":
            raise InputError(
                f"The images have shape {array.shape} and type {array.dtype}; give phase numbers "
                f"of shape (N, {'z, ' * (self.ndim - 2)}y, x)."
            )
        for problem in self._linear:
            check_size(problem, array.shape[1:], self.solver)
        if array.size and not 0 <= array.min() <= array.max() < self.phases:
            raise InputError(
                f"The images hold values from {array.min()} to {array.max()}, but the physics has "
                f"{self.phases} phases; use the phase numbers 0 to {self.phases - 1}."
            )
        phases = np.ascontiguousarray(array, dtype=np.uint8)
        if array.dtype.kind == "f" and not np.array_equal(phases, array):
            raise InputError("The images hold fractions; round them to phase numbers.")
        return phases

    def _solvers(self, images: np.ndarray) -> list:
        return [solver_for(problem, images.shape[1:], self.solver) for problem in self._linear]

    def _labels(self, blocks: list[np.ndarray]) -> np.ndarray:
        entries = np.hstack(blocks)
        failed = ~np.isfinite(entries).all(axis=1)
        if failed.any():
            log.warning(
                "%d of %d solves did not converge and give no label; a lower contrast helps.",
                failed.sum(),
                len(failed),
            )
        labels = self.from_entries(entries)
        labels[failed] = np.nan
        return labels


def _describe(problem: Problem, ndim: int) -> dict[str, Any]:
    def plain(value: object) -> object:
        return list(value) if isinstance(value, tuple) else value

    if not isinstance(problem, LinearProblem):
        fields = {key: plain(value) for key, value in asdict(problem).items()}
        return {"kind": type(problem).__name__.lower(), **fields}
    from smo_pyro.physics.solvers.forms import signature

    keys = ("symbol", "unknown", "boundary", "element")
    return {
        "kind": "linear",
        "form": signature(problem, ndim),
        "coefficients": {name: list(values) for name, values in problem.coefficients.items()},
        **{key: plain(getattr(problem, key)) for key in keys},
    }
