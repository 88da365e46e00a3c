"""Properties that are formulas of the image, and so are computed and not learnt."""

from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor

from smo_pyro.physics.capabilities import HasExactOutputs
from smo_pyro.physics.combined import WithPhysics
from smo_pyro.physics.geometry.problem import Geometry
from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.simulator import Simulator


@dataclass(frozen=True)
class BuiltInGeometry:
    """All that it takes to compute the built-in formulas without their study."""

    boundary: str
    phases: int
    pixel_size: float
    ndim: int
    properties: dict[str, str]

    def simulator(self) -> Homogenizer:
        problem = Geometry(self.boundary, self.phases)
        return Homogenizer([problem], self.properties, ndim=self.ndim, pixel_size=self.pixel_size)


@dataclass(frozen=True)
class Formulas:
    source: HasExactOutputs
    geometry: BuiltInGeometry | None = None
    """None for the formulas of a user's simulator, which cannot be stored."""

    @classmethod
    def of(cls, simulator: Simulator | None) -> Self | None:
        if not isinstance(simulator, HasExactOutputs) or not simulator.exact_outputs:
            return None
        geometry = _built_in_geometry(simulator)
        return cls(geometry.simulator() if geometry else simulator, geometry)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # a simulator may hold solvers and files

    def __call__(self, images: Tensor, phases: int, names: tuple[str, ...]) -> Tensor:
        """Phase numbers (N, *shape) -> (N, names)."""
        return self.source.exact(indicators(images, phases), names, torch).to(images)


def indicators(images: Tensor, phases: int) -> Tensor:
    """(N, *shape) -> (N, phases, *shape): exactly 0 or 1, with the gradient of a moving interface.

    A pixel's number is taken to move towards the other phases beside it.
    """
    numbers = images.detach().round()[:, None]
    steps = torch.arange(phases).to(images).reshape(-1, *[1] * (images.ndim - 1)) - numbers
    own = (steps == 0).to(images)
    # Within one phase, the next numbers up and down are the likeliest to appear.
    others = (steps.abs() == 1).to(images)
    if phases > 2:
        beside = sum(own.roll(side, axis) for axis in range(2, own.ndim) for side in (-1, 1))
        others = 1e-3 * others + beside * (1 - own)
    gains = others / others.sum(1, keepdim=True) / (steps + own)
    slopes = gains - own * gains.sum(1, keepdim=True)
    return own + slopes * (images - images.detach())[:, None]


def _built_in_geometry(simulator: HasExactOutputs) -> BuiltInGeometry | None:
    if not isinstance(simulator, Homogenizer | WithPhysics):
        return None
    described: Any = simulator.describe()
    (part,) = (problem for problem in described["problems"] if problem["kind"] == "geometry")
    named = (simulator.properties or {}).items()
    properties = {name: text for name, text in named if name in simulator.exact_outputs}
    return BuiltInGeometry(
        part["boundary"], part["phases"], part["pixel_size"], simulator.ndim, properties
    )
