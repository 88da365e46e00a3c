"""The permeability tensor, as a part of a label."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smo_pyro.physics import tensors
from smo_pyro.physics.flow import multigrid
from smo_pyro.physics.flow.problem import Flow
from smo_pyro.physics.flow.solution import Fluxes, NoFlowFound
from smo_pyro.physics.inputs import Columns
from smo_pyro.physics.intervals import Interval
from smo_pyro.physics.linear_problem import LinearProblem, loaded_axes
from smo_pyro.physics.part import Solutions
from smo_pyro.physics.petsc_start import keep_signals_from_petsc
from smo_pyro.physics.problems import Thermal
from smo_pyro.physics.refinement import enlarged, refined_shape, summed_onto_pixels
from smo_pyro.physics.solvers.installation import require_dolfinx
from smo_pyro.physics.solvers.seam import seam_warning
from smo_pyro.support.compiled import DOLFINX_LOCK
from smo_pyro.support.errors import InputError

# Set where memory would run to ten gigabytes.
MAX_CELLS = 2**24
MAX_REFERENCE_CELLS = {2: 2**19, 3: 2**15}


@dataclass(frozen=True)
class FlowPart:
    problem: Flow
    ndim: int
    phases: int
    solver: str
    refine: int
    pixel_size: float

    def __post_init__(self) -> None:
        fluid = self.problem._fluids
        if fluid[-1] >= self.phases:
            raise InputError(
                f"fluid holds {fluid[-1]}, but the physics has the phases 0 to {self.phases - 1}."
            )
        if len(fluid) == self.phases:
            raise InputError("Every phase is fluid, so nothing holds the flow back; leave one out.")

    @cached_property
    def spellings(self) -> dict[str, set[str]]:
        return tensors.entry_spellings(self._tensor, self.ndim)

    @property
    def shorthands(self) -> dict[str, str]:
        return {}

    @property
    def inputs(self) -> dict[str, float]:
        return {}

    @property
    def differentiable(self) -> tuple[str, ...]:
        return tuple(self.spellings)

    def check_size(self, shape: tuple[int, ...]) -> None:
        cells = math.prod(refined_shape(shape, self.refine))
        most = MAX_REFERENCE_CELLS[self.ndim] if self.solver == "petsc" else MAX_CELLS
        if cells > most:
            raise InputError(
                f"The flow has {cells:,} cells, above the limit of {most:,} with solver = "
                f"{self.solver!r}; crop or coarsen the image."
            )

    def warning(self, images: np.ndarray) -> str | None:
        return seam_warning(self._diffusion, images)

    def solve(
        self, images: np.ndarray, seeds: np.ndarray | None, inputs: Columns, derivatives: bool
    ) -> Solutions:
        found = Solutions.blank(images, len(self.spellings), derivatives)
        positions = tensors.entry_positions(self._tensor, self.ndim)
        fluidity = np.array(self._diffusion.conductivity)
        slopes = np.diff(fluidity)[[*range(self.phases - 1), -1]]
        for row, image in enumerate(images):
            fluid = enlarged(fluidity.astype(bool)[image][None], self.refine)[0]
            try:
                total, dissipation = self._fluxes(fluid, derivatives)
            except NoFlowFound as reason:
                found.errors[row] = str(reason)
                continue
            scale = (self.pixel_size / self.refine) ** 2 / fluid.size
            found.entries[row] = scale * total[positions]
            if found.derivatives is not None and dissipation is not None:
                shares = summed_onto_pixels(dissipation[positions][None], self.refine)[0]
                found.derivatives[row] = scale * slopes[image] * shares
        return found

    def transformed(
        self, entries: np.ndarray, axes: tuple[int, ...], flips: tuple[bool, ...]
    ) -> np.ndarray | None:
        return tensors.transform_entries(self._tensor, entries, axes, flips)

    def bounds(self, fractions: np.ndarray) -> dict[str, Interval]:
        return {name: (0.0, math.inf) for name in self.spellings if name[1] == name[2]}

    def describe(self) -> dict[str, object]:
        return {
            "kind": "flow",
            "fluid": list(self.problem._fluids),
            "boundary": self.problem.boundary,
            "entries": list(self.spellings),
            # The two differ by more than rounding.
            "scheme": "elements" if self.solver == "petsc" else "staggered",
            "pixel_size": self.pixel_size,
        }

    @cached_property
    def _diffusion(self) -> Thermal:
        """Diffusion through the fluid takes the same paths, and its tensor has the same form."""
        in_fluid = [float(phase in self.problem._fluids) for phase in range(self.phases)]
        return Thermal(in_fluid, self.problem.boundary, "fv", self.problem.directions)

    @cached_property
    def _tensor(self) -> LinearProblem:
        return replace(self._diffusion._linear(self.ndim), symbol="K")

    def _fluxes(self, fluid: np.ndarray, dissipation: bool) -> Fluxes:
        """Closed pores are left out, so a blocked direction gets exactly 0."""
        from smo_pyro.physics.solvers.clusters import spanning_axes  # it imports SciPy

        if fluid.all():
            raise NoFlowFound("the image is all fluid, so its permeability is infinite")
        periodic = self.problem.boundary == "periodic"
        spanning = spanning_axes(fluid, periodic)
        axes = [self.ndim - 1 - axis for axis in loaded_axes(self._tensor, self.ndim)]
        open_loads = [load for load, axis in enumerate(axes) if spanning[axis].any()]
        total = np.zeros((len(axes), len(axes)))
        shares = np.zeros((*total.shape, *fluid.shape)) if dissipation else None
        groups = [open_loads] if periodic else [[load] for load in open_loads]
        for loads in filter(None, groups):
            pushed = {axes[load]: spanning[axes[load]] for load in loads}
            fluxes = self._solve(pushed, periodic, dissipation)
            total[np.ix_(loads, loads)] = fluxes.total
            if shares is not None:
                shares[np.ix_(loads, loads)] = fluxes.dissipation
        return Fluxes(total, shares)

    def _solve(self, pushed: dict[int, np.ndarray], periodic: bool, dissipation: bool) -> Fluxes:
        """`pushed` maps array axes to the fluid that spans each. Between faces, it holds one."""
        if self.solver != "petsc":
            return multigrid.solve(pushed, periodic, dissipation)
        with DOLFINX_LOCK:
            keep_signals_from_petsc()
            require_dolfinx()
            from smo_pyro.physics.flow import reference

            return reference.solve(pushed, periodic, dissipation)
