"""The arguments of the built-in processes, checked without importing torch."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any

from smo_pyro.errors import InputError
from smo_pyro.limits import MAX_GRID_CELLS, check_grid
from smo_pyro.process.setting import Setting

MAX_ANNEALING_STEPS = 5000

_AUTO: Any = None  # a default that depends on the other arguments
_ANNEALING_LIMITS = {
    "composition": (0.01, 0.99),
    "annealing_time": (1e-3, 1e5),
    "quench_depth": (0.01, 1.0),
    "anisotropy": (0.05, 20.0),
}


@dataclass(frozen=True)
class SpectralOptions:
    """The arguments of `SpectralProcess`; see there."""

    shape: tuple[int, ...] = (64, 64)
    volume_fraction: float | tuple[float, ...] = 0.5
    convention: str = "exact"
    _: KW_ONLY
    phi: tuple[float, ...] | None = None
    max_wavenumber: float = _AUTO
    modes: int = _AUTO
    basis: int = _AUTO
    bandwidth: float = _AUTO
    tilted: bool = False
    sharpness: float = 25.0
    start_spread: tuple[float, float] = (1.0, 6.0)
    max_change: float | None = None
    unit_length: float | None = None

    def __post_init__(self) -> None:
        _store(self, shape=_shape(self.shape), volume_fraction=_fractions(self.volume_fraction))
        _store(self, convention=str(self.convention).lower())
        if self.convention not in ("exact", "smo"):
            raise InputError(f'convention is {self.convention!r}; use "exact" or "smo"')
        if self.convention == "smo" and len(self.shape) == 3:
            raise InputError('convention "smo" is the paper\'s, and 2-D only; use "exact" in 3-D')
        if not isinstance(self.tilted, bool):
            raise InputError(f"tilted is {self.tilted!r}; use true or false")
        if self.unit_length is not None:
            _store(self, unit_length=_positive("unit_length", self.unit_length))
        self._resolve_spectrum()
        _store(self, sharpness=_positive("sharpness", self.sharpness))
        _store(self, start_spread=_range("start_spread", self.start_spread, 0, math.inf))
        if self.phi is not None:
            _store(self, phi=_numbers("phi", self.phi))
            if len(self.phi) != self.phi_size:
                raise InputError(
                    f"phi has {len(self.phi)} entries, but basis = {self.basis} and tilted = "
                    f"{str(self.tilted).lower()} need {self.phi_size} in {len(self.shape)}-D"
                )
        if self.max_change is not None:
            _store(self, max_change=_positive("max_change", self.max_change))
            if self.max_change > 1:
                raise InputError(
                    f"max_change is {self.max_change}; it is the share of the spectrum "
                    "that may move, so give at most 1"
                )

    def _resolve_spectrum(self) -> None:
        wavenumber, modes, basis = (65.0, 35, 10) if len(self.shape) == 2 else (40.0, 14, 5)
        wavenumber = _positive("max_wavenumber", _given(self.max_wavenumber, wavenumber))
        per_side = wavenumber * max(self.shape) / _given(self.unit_length, max(self.shape))
        # The field repeats after 2 pi / spacing sides: a spacing of 4 keeps that out of sight.
        modes = max(modes, math.ceil(min(per_side, 1e9) / 4) + 1)
        _store(
            self,
            max_wavenumber=wavenumber,
            modes=_count("modes", _given(self.modes, modes), 2),
            basis=_count("basis", _given(self.basis, basis), 1),
            bandwidth=_positive("bandwidth", _given(self.bandwidth, wavenumber * 12 / 65)),
        )
        widest = max(self.psi_size, 2 * self.modes * max(self.shape))
        if max(widest, self.phi_size) > MAX_GRID_CELLS:
            raise InputError(
                f"max_wavenumber = {wavenumber:g}, modes = {self.modes} and basis = {self.basis} "
                f"need more than the limit of {MAX_GRID_CELLS:,} numbers; lower them or the shape"
            )
        if self.bandwidth < (least := wavenumber / (self.modes - 1) / 4):
            raise InputError(
                f"bandwidth is {self.bandwidth:g}, so a bump may fall between the waves; "
                f"give at least {least:.3g}, or more modes"
            )

    @property
    def phases(self) -> int:
        return len(self.volume_fraction) if isinstance(self.volume_fraction, tuple) else 2

    @property
    def pixel_size(self) -> float:
        """The distance between pixels, in the unit of length of the wavenumbers."""
        longest = max(self.shape) - (self.convention == "smo")
        return 1 / _given(self.unit_length, max(longest, 1))

    @property
    def phi_size(self) -> int:
        ndim = len(self.shape)
        return (2 ** (ndim - 1) if self.tilted else 1) * self.basis**ndim

    @property
    def psi_size(self) -> int:
        ndim = len(self.shape)
        return 2 ** (ndim - 1) * self.modes**ndim


@dataclass(frozen=True)
class CahnHilliardOptions:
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
    steps: int = _AUTO
    sharpness: float = 4.0

    def __post_init__(self) -> None:
        _store(self, shape=_shape(self.shape))
        for name, (least, most) in _ANNEALING_LIMITS.items():
            value = _plain(getattr(self, name))
            ends = value if isinstance(value, list | tuple) else (value, value)
            _store(self, **{name: _range(name, ends, least, most)})
        for name in ("interface_width", "fluctuation", "sharpness"):
            _store(self, **{name: _positive(name, getattr(self, name))})
        if self.fluctuation > 0.5:
            raise InputError(f"fluctuation is {self.fluctuation}; give at most 0.5")
        if self.interface_width < 0.7:
            raise InputError(
                f"interface_width is {self.interface_width}; the pixels cannot resolve less "
                "than 0.7, so enlarge the shape for finer features"
            )
        self._resolve_steps()
        if self.phi is not None:
            _store(self, phi=_numbers("phi", self.phi))
            if len(self.phi) != len(self.ranges):
                raise InputError(
                    f"phi has {len(self.phi)} entries; give one for each of "
                    + ", ".join(self.ranges)
                )

    def _resolve_steps(self) -> None:
        """Enough steps for the fastest wave anywhere in the ranges."""
        ndim, (low, high) = len(self.shape), self.ranges["anisotropy"]
        softest = self.interface_width**2 * min(low ** (1 - 1 / ndim), high ** (-1 / ndim))
        time = self.ranges["annealing_time"][1]
        growth = time * self.ranges["quench_depth"][1] ** 2 / (4 * softest)
        steps = _count("steps", _given(self.steps, max(8, math.ceil(growth / 2))), 1)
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
        _store(self, steps=steps)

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
        return 2


def _store(options: object, **values: object) -> None:
    for name, value in values.items():
        object.__setattr__(options, name, value)


def _given(value: Any, default: Any) -> Any:
    return default if value is None else value


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _number(name: str, value: Any) -> float:
    value = _plain(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} holds {value!r}; give a finite number")
    return float(value)


def _numbers(name: str, values: Any) -> tuple[float, ...]:
    values = _plain(values)
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} is {values!r}; give a list of numbers")
    return tuple(_number(name, value) for value in values)


def _positive(name: str, value: Any) -> float:
    if _number(name, value) <= 0:
        raise InputError(f"{name} is {value!r}; give a number above 0")
    return float(value)


def _count(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} holds {value!r}; give a whole number, at least {least}")
    return int(value)


def _range(name: str, values: Any, least: float, most: float) -> tuple[float, float]:
    ends = _numbers(name, values)
    if len(ends) != 2 or not least <= ends[0] <= ends[1] <= most:
        raise InputError(
            f"{name} is {list(ends)}; give [low, high] with {least:g} <= low <= high <= {most:g}"
        )
    return ends[0], ends[1]


def _shape(shape: Any) -> tuple[int, ...]:
    sides = tuple(shape) if isinstance(shape, Iterable) else ()
    if len(sides) not in (2, 3):
        raise InputError(f"shape is {shape!r}; give two sides [y, x] or three [z, y, x]")
    sides = tuple(_count("shape", side, 1) for side in sides)
    check_grid(sides)
    return sides


def _fractions(value: Any) -> float | tuple[float, ...]:
    """The fraction of phase 1 for two phases, else one fraction per phase."""
    value = _plain(value)
    if isinstance(value, str) or not isinstance(value, Iterable):
        if not 0 < _number("volume_fraction", value) < 1:
            raise InputError(
                f"volume_fraction is {value!r}; give a fraction between 0 and 1, such as 0.3"
            )
        return float(value)
    fractions = _numbers("volume_fraction", value)
    if len(fractions) < 2 or min(fractions) <= 0 or abs(sum(fractions) - 1) > 0.0015:
        raise InputError(
            f"volume_fraction is {list(fractions)}; give one positive fraction for each phase, "
            "from phase 0 on, that sum to 1"
        )
    return fractions[1] if len(fractions) == 2 else fractions
