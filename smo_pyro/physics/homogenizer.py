"""Images -> effective tensors and the properties named from them."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike

from smo_pyro.physics.assembly import Assembly, checked_properties
from smo_pyro.physics.expressions import names_in
from smo_pyro.physics.flow.part import FlowPart
from smo_pyro.physics.flow.problem import Flow
from smo_pyro.physics.geometry.part import GeometryPart
from smo_pyro.physics.geometry.problem import SIZE_NAME, Geometry, SteppedGeometry
from smo_pyro.physics.inputs import Inputs, is_number
from smo_pyro.physics.intervals import Interval
from smo_pyro.physics.linear_problem import choice, set_fields
from smo_pyro.physics.part import BuiltInPart
from smo_pyro.physics.problems import Elastic, LinearProblem, Thermal
from smo_pyro.physics.refinement import checked_refine
from smo_pyro.physics.solvers.selection import SOLVERS
from smo_pyro.physics.tensor_part import TensorPart, constants_of, phases_of
from smo_pyro.physics.tortuosity import TortuosityPart, has_tortuosity
from smo_pyro.support.errors import InputError, within
from smo_pyro.support.lengths import Length, parse_length

log = logging.getLogger(__name__)

PIXEL_SIZES = (1e-15, 1e15)

Problem = Thermal | Elastic | LinearProblem | Flow | Geometry


@dataclass(frozen=True)
class Homogenizer(Assembly):
    """The built-in simulator. A label is the same to the bit in any batch.

    Args:
        problems: The physics to solve on each image.
        properties: Names for arithmetic over entries, as `{"mean": "(a11 + a22) / 2"}`.
        solver: "batched" (2-D), "fft" (3-D), "petsc", or "auto" for the fastest.
        ndim: 2 for pixels, 3 for voxels.
        refine: Each pixel is split into so many elements a side.
        pixel_size: The length of a pixel's side, which gives lengths, areas and permeabilities
            their unit: a number, or text such as "2 um". By default 1, or in `label` what the
            image's file says.
    """

    problems: Sequence[Problem]
    properties: Mapping[str, str] | None = None
    _: KW_ONLY
    solver: str = "auto"
    ndim: int = 2
    refine: int = 1
    pixel_size: float | None = None

    def __post_init__(self) -> None:
        problems = self.problems if isinstance(self.problems, list | tuple) else [self.problems]
        if not problems or not all(isinstance(p, Problem) for p in problems):
            raise InputError(
                f"The physics is {self.problems!r}; give at least one Thermal, Elastic, Flow, "
                "Geometry or LinearProblem."
            )
        if self.ndim not in SOLVERS:
            raise InputError(f"ndim is {self.ndim!r}; use 2 or 3.")
        properties = checked_properties(self.properties)
        set_fields(
            self,
            problems=_asked_for(names_in(properties), cast(Sequence[Problem], problems)),
            properties=properties,
            solver=choice(f"solver (in {self.ndim}-D)", self.solver, ("auto", *SOLVERS[self.ndim])),
            refine=checked_refine(self.refine),
            pixel_size=_checked_pixel_size(self.pixel_size),
        )
        _ = self.phases, self._formulas  # refuses bad input now, not after the first solve

    @cached_property
    def phases(self) -> int:
        """How many phases it knows."""
        counts = []
        for problem in self.problems:
            count = problem.phases if isinstance(problem, Flow | Geometry) else phases_of(problem)
            if count is not None:
                counts.append((type(problem).__name__.lower(), count))
        if not counts:
            return max([2, *(p._fluids[-1] + 1 for p in self.problems if isinstance(p, Flow))])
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

    @property
    def differentiable_entries(self) -> tuple[str, ...]:
        """The entries that have pixel derivatives."""
        return tuple(name for part in self._parts for name in part.differentiable)

    def refined(self, refine: int, shape: Sequence[int] | None = None) -> Self:
        """The same physics on another mesh.

        Args:
            refine: Elements a pixel side, whatever this one has.
            shape: The images' shape. If given, a mesh too large to solve is refused at once.
        """
        if checked_refine(refine) > self.refine and all(
            isinstance(p, Geometry) for p in self.problems
        ):
            raise InputError("no built-in physics is solved on a mesh here")
        finer = replace(self, refine=refine)
        set_fields(finer, _warnings=self._warnings)  # they concern the images, on any mesh
        if shape is not None:
            finer._check_size(tuple(shape))
        return finer

    def with_pixel_size(self, size: float) -> Self:
        """The same physics in other units; itself if no output depends on them.

        Args:
            size: The length of a pixel's side.
        """
        if any(isinstance(problem, Flow | Geometry) for problem in self.problems):
            return replace(self, pixel_size=size)
        return self

    def over_steps(self, step: int) -> Self:
        """The same physics, which does not count the steps of repeated pixels as area.

        Args:
            step: How many times the images' pixels were repeated.
        """
        if step == 1 or not any(isinstance(problem, Geometry) for problem in self.problems):
            return self
        problems = []
        for problem in self.problems:
            if isinstance(problem, Geometry):
                problem = SteppedGeometry(problem.boundary, problem.phases, problem.sizes, step)
            problems.append(problem)
        return replace(self, problems=problems)

    def giving(self, names: Collection[str]) -> Self:
        """The same physics, with the outputs among `names` that are measured only on request.

        Args:
            names: Outputs that are wanted. Unknown ones are passed over.
        """
        problems = _asked_for(names, self.problems)
        if problems == self.problems or any(map(SIZE_NAME.fullmatch, self.outputs)):
            return self
        return replace(self, problems=problems)

    def with_derivatives(
        self, images: ArrayLike, seeds: np.ndarray | None = None, inputs: Inputs | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The labels (N, outputs), and d entry / d pixel (N, entries, *shape).

        A pixel's material moves linearly towards the next phase. For the last phase, it moves
        on along the line from the phase before. Entries that have none get NaN.

        Args:
            images: Phase numbers (N, *shape).
            seeds: Unused, since these labels have no noise.
            inputs: (N,) numbers for any of `self.inputs`.
        """
        return self._with_derivatives(images, seeds, inputs)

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
    def _parts(self) -> list[BuiltInPart]:
        return self._parts_for(self.properties)

    def _parts_for(self, properties: Mapping[str, str] | None) -> list[BuiltInPart]:
        return [self._part(problem, properties) for problem in self.problems]

    def _part(self, problem: Problem, properties: Mapping[str, str] | None) -> BuiltInPart:
        size = float(self.pixel_size or 1.0)
        if isinstance(problem, Geometry):
            return GeometryPart(problem, self.ndim, self.phases, size)
        if isinstance(problem, Flow):
            return FlowPart(problem, self.ndim, self.phases, self.solver, self.refine, size)
        if isinstance(problem, Thermal) and has_tortuosity(problem, properties):
            return TortuosityPart(TensorPart(problem, self.ndim, self.solver, self.refine))
        others = [
            p for p in self.problems if not isinstance(p, Flow | Geometry) and p is not problem
        ]
        taken = {key for other in others for key in constants_of(other)}
        prefix = ""
        if isinstance(problem, LinearProblem) and taken & constants_of(problem).keys():
            prefix = f"{problem.symbol}_"
        return TensorPart(problem, self.ndim, self.solver, self.refine, prefix)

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
        if not self._warnings:
            for warning in filter(None, (part.warning(phases) for part in self._parts)):
                if warning not in self._warnings:
                    self._warnings.append(warning)
                    log.warning("%s", warning)
        return phases

    @cached_property
    def _warnings(self) -> list[str]:
        return []


def _asked_for(names: Collection[str], problems: Sequence[Problem]) -> tuple[Problem, ...]:
    """The problems, with the geometry's sizes turned on if one of `names` is a size."""
    wants_sizes = any(map(SIZE_NAME.fullmatch, names))
    asked = []
    for problem in problems:
        if wants_sizes and isinstance(problem, Geometry) and problem.sizes is None:
            problem = replace(problem, sizes=True)
        asked.append(problem)
    return tuple(asked)


def _checked_pixel_size(size: float | str | None) -> float | None:
    if size is None:
        return None
    if isinstance(size, str):
        with within("pixel_size"):
            size = parse_length(size)
    low, high = PIXEL_SIZES
    if not is_number(size) or not low <= size <= high:
        raise InputError(f"pixel_size is {size!r}; give a length between {low:g} and {high:g}.")
    return size if isinstance(size, Length) else float(size)
