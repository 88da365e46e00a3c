"""A user's simulator with properties computed from its outputs, and built-in physics beside it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from smo_pyro.identity.description import describe_simulator
from smo_pyro.physics.assembly import Assembly, checked_properties
from smo_pyro.physics.capabilities import ExplainsFailures, HasOutputs, Symmetric, TakesInputs
from smo_pyro.physics.expressions import names_in
from smo_pyro.physics.external import ExternalSimulator
from smo_pyro.physics.geometry.problem import SIZE_NAME
from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.inputs import Columns, Defaults, Inputs
from smo_pyro.physics.intervals import Interval
from smo_pyro.physics.linear_problem import set_fields
from smo_pyro.physics.part import Part, Solutions
from smo_pyro.physics.simulator import Simulator, checked_seeds
from smo_pyro.support.errors import InputError


def combine(
    own: Simulator, physics: Homogenizer | None = None, properties: Mapping[str, str] | None = None
) -> Simulator:
    """One simulator that labels each image with your own and with the built-in physics.

    Args:
        own: Such as a `FunctionSimulator` or a `CommandSimulator`.
        physics: Its entries and properties are outputs too.
        properties: Names for arithmetic over the entries of `physics` and the outputs of `own`.
    """
    if isinstance(own, ExternalSimulator):
        raise InputError(
            "external labels cannot be combined with other physics or with [properties]; "
            "let each answer give every property"
        )
    if not isinstance(own, HasOutputs):
        raise InputError(f"{own!r:.80} is no simulator; use FunctionSimulator(function, names)")
    if physics is None:
        return WithProperties(own, properties)
    if not isinstance(physics, Homogenizer):
        raise InputError(f"physics is {physics!r:.80}; give a Homogenizer")
    for name in own.outputs:
        if name in physics.outputs:
            raise InputError(f"both your simulator and the physics give {name!r}; rename yours")
    named = {**(physics.properties or {}), **checked_properties(properties)}
    return WithPhysics(own, named, physics.giving(names_in(named) - set(own.outputs)))


@dataclass(frozen=True)
class WithProperties(Assembly):
    own: Simulator
    properties: Mapping[str, str] | None

    def __post_init__(self) -> None:
        set_fields(self, properties=checked_properties(self.properties))
        _ = self._formulas  # refuses bad expressions now, not after the first solve

    def describe(self) -> dict[str, object]:
        """Properties are computed again from stored outputs, so they are left out."""
        return describe_simulator(self.own)

    @cached_property
    def _parts(self) -> Sequence[Part]:
        return [_OwnPart(self.own)]

    def _checked_images(self, images: ArrayLike) -> np.ndarray:
        return np.asarray(images)


@dataclass(frozen=True)
class WithPhysics(WithProperties):
    physics: Homogenizer

    @property
    def ndim(self) -> int:
        return self.physics.ndim

    @property
    def phases(self) -> int:
        return self.physics.phases

    @property
    def refine(self) -> int:
        return self.physics.refine

    @property
    def pixel_size(self) -> float | None:
        return self.physics.pixel_size

    @property
    def differentiable_entries(self) -> tuple[str, ...]:
        return self.physics.differentiable_entries

    def refined(self, refine: int, shape: Sequence[int] | None = None) -> Self:
        """The user's simulator still gets the pixels."""
        return replace(self, physics=self.physics.refined(refine, shape))

    def with_pixel_size(self, size: float) -> Self:
        physics = self.physics.with_pixel_size(size)
        return self if physics is self.physics else replace(self, physics=physics)

    def over_steps(self, step: int) -> Self:
        physics = self.physics.over_steps(step)
        return self if physics is self.physics else replace(self, physics=physics)

    def giving(self, names: Collection[str]) -> Self:
        physics = self.physics.giving(names)
        if physics is self.physics or any(map(SIZE_NAME.fullmatch, self.outputs)):
            return self
        return replace(self, physics=physics)

    def with_derivatives(
        self, images: ArrayLike, seeds: np.ndarray | None = None, inputs: Inputs | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._with_derivatives(images, seeds, inputs)

    def bounds(self, fractions: ArrayLike) -> dict[str, Interval]:
        return self._bounds(np.asarray(fractions, dtype=np.float64))

    def describe(self) -> dict[str, object]:
        problems = [part.describe() for part in self.physics._parts_for(self.properties)]
        return self.physics.describe() | {"problems": problems, "own": super().describe()}

    @cached_property
    def _parts(self) -> Sequence[Part]:
        return [*self.physics._parts_for(self.properties), _OwnPart(self.own)]

    def _checked_images(self, images: ArrayLike) -> np.ndarray:
        return self.physics._checked_images(images)


@dataclass(frozen=True)
class _OwnPart:
    simulator: Simulator

    @property
    def spellings(self) -> dict[str, set[str]]:
        return {name: {name} for name in self.simulator.outputs}

    @property
    def shorthands(self) -> dict[str, str]:
        return {}

    @property
    def inputs(self) -> Defaults:
        return self.simulator.inputs if isinstance(self.simulator, TakesInputs) else {}

    def solve(
        self, images: np.ndarray, seeds: np.ndarray | None, inputs: Columns, derivatives: bool
    ) -> Solutions:
        found = Solutions.blank(images, len(self.spellings), derivatives)
        seeds, given = checked_seeds(seeds, len(images)), {"inputs": inputs} if inputs else {}
        if isinstance(self.simulator, ExplainsFailures):
            values, found.errors = self.simulator.with_errors(images, seeds, **given)
        else:
            values = self.simulator(images, seeds, **given)
        if np.shape(values) != found.entries.shape:
            raise InputError(
                f"the simulator returned shape {np.shape(values)}; it must return "
                f"{found.entries.shape}, one row an image and one column an output"
            )
        found.entries[:] = values
        for row, column in np.argwhere(~np.isfinite(found.entries)).tolist():
            name, value = self.simulator.outputs[column], found.entries[row, column]
            found.errors.setdefault(row, f"{name} is {value}, which is not finite")
        return found

    def transformed(
        self, entries: np.ndarray, axes: tuple[int, ...], flips: tuple[bool, ...]
    ) -> np.ndarray | None:
        if isinstance(self.simulator, Symmetric):
            return self.simulator.transformed(entries, axes, flips)
        return None

    def bounds(self, fractions: np.ndarray) -> dict[str, Interval]:
        return {}
