"""The arguments of the process of particles and fibres."""

import math
from dataclasses import KW_ONLY, dataclass

from smo_pyro.process.options.checks import (
    AUTO,
    grid_shape,
    or_default,
    range_or_number,
    start,
    store,
)
from smo_pyro.process.options.ranged import RangedOptions
from smo_pyro.process.setting import Setting
from smo_pyro.support.errors import InputError

MAX_PARTICLES = 100_000
LONGEST_PARTICLE = 4  # sides of the grid, round which it wraps


@dataclass(frozen=True)
class ParticleOptions(RangedOptions):
    """The arguments of `ParticleProcess`; see there."""

    shape: tuple[int, ...] = (64, 64)
    _: KW_ONLY
    volume_fraction: float | tuple[float, float] = (0.1, 0.5)
    size: float | tuple[float, float] = (4.0, 8.0)
    size_spread: float | tuple[float, float] = (0.0, 0.3)
    aspect_ratio: float | tuple[float, float] = (1.0, 6.0)
    alignment: float | tuple[float, float] = AUTO
    axis: str = "x"
    phi: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        store(self, shape=grid_shape(self.shape), axis=str(self.axis).lower())
        ndim = len(self.shape)
        if self.axis not in (axes := ("x", "y", "z")[:ndim]):
            raise InputError(f"axis is {self.axis!r}; in {ndim}-D use one of {', '.join(axes)}")
        crosswise = -1 / (ndim - 1)
        store(self, alignment=or_default(self.alignment, (crosswise, 1.0)))
        limits = {
            "volume_fraction": (0.001, 0.95),
            "size": (1.0, max(self.shape)),
            "size_spread": (0.0, 0.7),
            "aspect_ratio": (0.02, 100.0),
            "alignment": (crosswise, 1.0),
        }
        for name, (least, most) in limits.items():
            store(self, **{name: range_or_number(name, getattr(self, name), least, most)})
        store(self, phi=start(self.phi, limits))
        self._check_sizes()
        self._check_ties()

    def _check_sizes(self) -> None:
        size, aspect = self.all_settings["size"], self.all_settings["aspect_ratio"]
        if size.high * aspect.high > LONGEST_PARTICLE * max(self.shape):
            raise InputError(
                f"size = {size.high:g} and aspect_ratio = {aspect.high:g} make particles over "
                f"{LONGEST_PARTICLE} times as long as the grid; lower them or enlarge the shape"
            )
        if self.thinnest < 1:
            raise InputError(
                f"size = {size.low:g} and aspect_ratio = {aspect.low:g} make flakes thinner than "
                "a pixel; raise one of them"
            )
        if self.particles > MAX_PARTICLES:
            raise InputError(
                f"size = {size.low:g} needs up to {self.particles:,} particles, above the limit "
                f"of {MAX_PARTICLES:,}; raise it, or lower the shape"
            )

    @property
    def all_settings(self) -> dict[str, Setting]:
        """The settings in the order of `phi`, the fixed ones included."""

        def setting(name: str, unit: str = "", log: bool = False) -> tuple[str, Setting]:
            low, high = getattr(self, name)
            return name, Setting(low, high, unit, log=log)

        return dict(
            [
                setting("volume_fraction"),
                setting("size", "pixels", log=True),
                setting("size_spread"),
                setting("aspect_ratio", log=True),
                setting("alignment"),
            ]
        )

    @property
    def thinnest(self) -> float:
        """The least thickness of a particle of median size, in pixels."""
        return self.all_settings["size"].low * min(1.0, self.all_settings["aspect_ratio"].low)

    @property
    def unit_volume(self) -> float:
        """Of a round particle of size 1."""
        return math.pi / (2 * len(self.shape))

    @property
    def particles(self) -> int:
        """How many `psi` describes: several standard deviations more than any design uses."""
        settings = self.all_settings
        smallest = settings["size"].low ** len(self.shape) * settings["aspect_ratio"].low
        cover = -math.log1p(-settings["volume_fraction"].high) * math.prod(self.shape)
        expected = cover / (self.unit_volume * smallest)
        return math.ceil(1.1 * expected + 6 * math.sqrt(expected) + 8)

    @property
    def phases(self) -> int:
        """The number of phases."""
        return 2

    @property
    def fraction_limits(self) -> list[tuple[float, ...]]:
        """Volume fractions between which those of every design lie."""
        share = self.all_settings["volume_fraction"]
        return [(1 - share.low, share.low), (1 - share.high, share.high)]
