"""Images -> effective tensors and the properties named from them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from smo_pyro.errors import InputError
from smo_pyro.physics.assembly import Assembly, warn_of_failures
from smo_pyro.physics.inputs import Inputs
from smo_pyro.physics.intervals import Interval
from smo_pyro.physics.linear_problem import choice, set_fields
from smo_pyro.physics.problems import Elastic, LinearProblem, Thermal
from smo_pyro.physics.refinement import checked_refine
from smo_pyro.physics.solvers.selection import SOLVERS
from smo_pyro.physics.tensor_part import TensorPart, constants_of, phases_of

type Problem = Thermal | Elastic | LinearProblem


@dataclass(frozen=True)
class Homogenizer(Assembly):
    """The built-in simulator. A label is the same to the bit in any batch.

    Args:
        problems: The physics to solve on each image.
        properties: Names for arithmetic over entries, as `{"mean": "(a11 + a22) / 2"}`.
        solver: "batched" (2-D), "fft" (3-D), "petsc", or "auto" for the fastest.
        ndim: 2 for pixels, 3 for voxels.
        refine: Each pixel is split into so many elements a side.
    """

    problems: Sequence[Problem]
    properties: Mapping[str, str] | None = None
    _: KW_ONLY
    solver: str = "auto"
    ndim: int = 2
    refine: int = 1

    def __post_init__(self) -> None:
        problems = self.problems if isinstance(self.problems, list | tuple) else [self.problems]
        if not problems or not all(isinstance(p, Problem.__value__) for p in problems):
            raise InputError(
                f"The physics is {self.problems!r}; give at least one Thermal, Elastic or "
                "LinearProblem."
            )
        if self.ndim not in SOLVERS:
            raise InputError(f"ndim is {self.ndim!r}; use 2 or 3.")
        set_fields(
            self,
            problems=tuple(problems),
            solver=choice(f"solver (in {self.ndim}-D)", self.solver, ("auto", *SOLVERS[self.ndim])),
            refine=checked_refine(self.refine),
        )
        _ = self.phases, self._formulas  # refuses bad input now, not after the first solve
        set_fields(self, properties=dict(self.properties or {}))

    @cached_property
    def phases(self) -> int:
        """How many phases it knows."""
        counts = [(type(p).__name__.lower(), phases_of(p)) for p in self.problems]
        if len({count for _, count in counts}) > 1:
            listed = " and ".join(f"{kind} has {count}" for kind, count in counts)
            raise InputError(f"All physics needs the same number of phases, but {listed}.")
        return counts[0][1]

    @property
    def periodic(self) -> bool:
        """Whether shifting an image round its edges leaves its label unchanged."""
        return all(problem.boundary == "periodic" for problem in self.problems)

    @property
    def batch_size(self) -> int:
        """Batches that are a multiple of this waste no SIMD lane."""
        return 8 if self.ndim == 2 and self.solver != "petsc" else 1

    def refined(self, refine: int, shape: Sequence[int] | None = None) -> Self:
        """The same physics on another mesh.

        Args:
            refine: Elements a pixel side, whatever this one has.
            shape: The images' shape. If given, a mesh too large to solve is refused at once.
        """
        finer = replace(self, refine=refine)
        if shape is not None:
            finer._check_size(tuple(shape))
        return finer

    def with_derivatives(
        self, images: ArrayLike, seeds: np.ndarray | None = None, inputs: Inputs | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The labels (N, outputs), and d entry / d pixel (N, entries, *shape).

        A pixel's material moves linearly towards the next phase. For the last phase, it moves
        on along the line from the phase before.

        Args:
            images: Phase numbers (N, *shape).
            seeds: Unused, since these labels have no noise.
            inputs: (N,) numbers for any of `self.inputs`.
        """
        solutions = self._solve(images, seeds, inputs, derivatives=True)
        assert solutions.derivatives is not None
        warn_of_failures(solutions)
        return self._labels(solutions), solutions.derivatives

    def bounds(self, fractions: ArrayLike) -> dict[str, Interval]:
        """The range that the Voigt and Reuss bounds leave each output, at the default inputs.

        Args:
            fractions: The volume fraction of each phase.
        """
        shares = np.asarray(fractions, dtype=np.float64)
        if shares.shape != (self.phases,) or shares.min() < 0 or not abs(shares.sum() - 1) < 1e-6:
            raise InputError(
                f"The volume fractions are {shares.tolist()}; give one for each of the "
                f"{self.phases} phases, adding up to 1."
            )
        return self._bounds(shares)

    def describe(self) -> dict[str, object]:
        """All that fixes the entries, as JSON values. Options at their defaults are left out."""
        described = {"ndim": self.ndim, "problems": [part.describe() for part in self._parts]}
        if self.refine != 1:
            described["refine"] = self.refine
        return described

    @cached_property
    def _parts(self) -> list[TensorPart]:
        constants = [key for problem in self.problems for key in constants_of(problem)]
        parts = []
        for problem in self.problems:
            prefix = ""
            shared = any(constants.count(key) > 1 for key in constants_of(problem))
            if shared and isinstance(problem, LinearProblem):
                prefix = f"{problem.symbol}_"
            parts.append(TensorPart(problem, self.ndim, self.solver, self.refine, prefix))
        return parts

    def _check_size(self, shape: tuple[int, ...]) -> None:
        try:
            for part in self._parts:
                part.check_size(shape)
        except InputError as error:
            if self.refine == 1:
                raise
            raise InputError(
                f"refine = {self.refine} is too fine for images of {' x '.join(map(str, shape))}; "
                f"lower it. {error}"
            ) from None

    def _checked_images(self, images: ArrayLike) -> np.ndarray:
        array = np.asarray(images)
        if array.ndim != self.ndim + 1 or 0 in array.shape[1:] or array.dtype.kind not in "buif":
            raise InputError(
                f"The images have shape {array.shape} and type {array.dtype}; give phase numbers "
                f"of shape (N, {'z, ' * (self.ndim - 2)}y, x)."
            )
        self._check_size(array.shape[1:])
        if array.size and not 0 <= array.min() <= array.max() < self.phases:
            raise InputError(
                f"The images hold values from {array.min()} to {array.max()}, but the physics has "
                f"{self.phases} phases; use the phase numbers 0 to {self.phases - 1}."
            )
        phases = np.ascontiguousarray(array, dtype=np.uint8)
        if array.dtype.kind == "f" and not np.array_equal(phases, array):
            raise InputError("The images hold fractions; round them to phase numbers.")
        return phases
