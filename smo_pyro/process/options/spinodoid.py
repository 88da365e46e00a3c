"""The arguments of the spinodoid process."""

from dataclasses import KW_ONLY, dataclass

from smo_pyro.process.options.checks import (
    AUTO,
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

DEFAULT_CONE = (0.0, 60.0)  # three cones of 55 degrees already hold every direction


@dataclass(frozen=True)
class SpinodoidOptions(RangedOptions):
    """The arguments of `SpinodoidProcess`; see there."""

    shape: tuple[int, ...] = (32, 32, 32)
    _: KW_ONLY
    density: float | tuple[float, float] = (0.3, 0.7)
    cone_x: float | tuple[float, float] = DEFAULT_CONE
    cone_y: float | tuple[float, float] = DEFAULT_CONE
    cone_z: float | tuple[float, float] = AUTO
    wavelength: float = AUTO
    phi: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        store(self, shape=grid_shape(self.shape))
        if len(self.shape) == 3:
            store(self, cone_z=or_default(self.cone_z, DEFAULT_CONE))
        elif self.cone_z is not None:
            raise InputError("cone_z has no meaning in 2-D; remove it, or give shape three sides")
        store(self, density=range_or_number("density", self.density, 0.01, 0.99))
        for name in self.cones:
            store(self, **{name: range_or_number(name, getattr(self, name), 0, 90)})
        if all(self.all_settings[name].high == 0 for name in self.cones):
            raise InputError(f"{', '.join(self.cones)} are all 0, so there are no waves; open one")
        shortest = min(self.shape)
        wavelength = positive("wavelength", or_default(self.wavelength, max(shortest / 4, 4.0)))
        if not 2 <= wavelength <= shortest:
            raise InputError(
                f"wavelength is {wavelength:g}; give from 2 pixels to the shortest side, {shortest}"
            )
        store(self, wavelength=wavelength, phi=start(self.phi, self.all_settings))
        self._check_ties()

    @property
    def cones(self) -> tuple[str, ...]:
        """The names of the cone angles."""
        return ("cone_x", "cone_y", "cone_z")[: len(self.shape)]

    @property
    def all_settings(self) -> dict[str, Setting]:
        """The settings in the order of `phi`, the fixed ones included."""
        units = {"density": ""} | dict.fromkeys(self.cones, "degrees")
        ends = {name: getattr(self, name) for name in units}
        return {name: Setting(low, high, units[name]) for name, (low, high) in ends.items()}

    @property
    def phases(self) -> int:
        """The number of phases."""
        return 2

    @property
    def fraction_limits(self) -> list[tuple[float, ...]]:
        """Volume fractions between which those of every design lie."""
        share = self.all_settings["density"]
        return [(1 - share.low, share.low), (1 - share.high, share.high)]
