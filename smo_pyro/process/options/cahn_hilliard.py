"""The arguments of the Cahn-Hilliard process."""

import math
from dataclasses import KW_ONLY, dataclass

from smo_pyro.process.options.checks import (
    AUTO,
    count,
    grid_shape,
    or_default,
    positive,
    range_or_number,
    start,
    store,
)
from smo_pyro.process.options.ranged import RangedOptions
from smo_pyro.process.setting import Setting
from smo_pyro.support.errors import InputError

MAX_ANNEALING_STEPS = 5000

_ANNEALING_LIMITS = {
    "composition": (0.01, 0.99),
    "annealing_time": (1e-3, 1e5),
    "quench_depth": (0.01, 1.0),
    "anisotropy": (0.05, 20.0),
}


@dataclass(frozen=True)
class CahnHilliardOptions(RangedOptions):
    """The arguments of `CahnHilliardProcess`; see there."""

    shape: tuple[int, ...] = (48, 48)
    _: KW_ONLY
    composition: float | tuple[float, float] = (0.3, 0.7)
    annealing_time: float | tuple[float, float] = (10.0, 80.0)
    quench_depth: float | tuple[float, float] = (0.6, 1.0)
    anisotropy: float | tuple[float, float] = (0.4, 2.5)
    phi: tuple[float, ...] | None = None
    interface_width: float = 1.0
    fluctuation: float = 0.1
    steps: int = AUTO
    sharpness: float = 4.0

    def __post_init__(self) -> None:
        store(self, shape=grid_shape(self.shape))
        for name, (least, most) in _ANNEALING_LIMITS.items():
            store(self, **{name: range_or_number(name, getattr(self, name), least, most)})
        for name in ("interface_width", "fluctuation", "sharpness"):
            store(self, **{name: positive(name, getattr(self, name))})
        if self.fluctuation > 0.5:
            raise InputError(f"fluctuation is {self.fluctuation}; give at most 0.5")
        if self.interface_width < 0.7:
            raise InputError(
                f"interface_width is {self.interface_width}; the pixels cannot resolve less "
                "than 0.7, so enlarge the shape for finer features"
            )
        self._resolve_steps()
        store(self, phi=start(self.phi, self.ranges))
        self._check_ties()

    def _resolve_steps(self) -> None:
        """Enough steps for the fastest wave anywhere in the ranges."""
        ndim, (low, high) = len(self.shape), self.ranges["anisotropy"]
        softest = self.interface_width**2 * min(low ** (1 - 1 / ndim), high ** (-1 / ndim))
        time = self.ranges["annealing_time"][1]
        growth = time * self.ranges["quench_depth"][1] ** 2 / (4 * softest)
        steps = count("steps", or_default(self.steps, max(8, math.ceil(growth / 2))), 1)
        if steps < growth / 4:
            raise InputError(
                f"steps is {steps}, which is unstable for an annealing_time of {time:g}; "
                f"give at least {math.ceil(growth / 4)}, or leave it out"
            )
        if steps > MAX_ANNEALING_STEPS:
            raise InputError(
                f"an annealing_time of {time:g} in {steps:,} steps is above the limit of "
                f"{MAX_ANNEALING_STEPS:,} steps; shorten it, or widen the interface_width"
            )
        store(self, steps=steps)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The bounds of each physical parameter, in the order of `phi`."""
        return {name: getattr(self, name) for name in _ANNEALING_LIMITS}

    @property
    def all_settings(self) -> dict[str, Setting]:
        """The composition moves on a linear scale, the others on a logarithmic one."""
        return {
            name: Setting(*ends, log=name != "composition") for name, ends in self.ranges.items()
        }

    @property
    def phases(self) -> int:
        """The number of phases."""
        return 2

    @property
    def fraction_limits(self) -> list[tuple[float, ...]]:
        """Volume fractions between which those of every design lie."""
        return [(1.0, 0.0), (0.0, 1.0)]  # the cut does not follow the composition closely
