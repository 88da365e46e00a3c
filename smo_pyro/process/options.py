"""The arguments of the built-in processes, checked without importing torch."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any

from smo_pyro.errors import InputError

_AUTO: Any = None  # a default that depends on the other arguments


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

    def __post_init__(self) -> None:
        _store(self, shape=_shape(self.shape), volume_fraction=_fractions(self.volume_fraction))
        _store(self, convention=str(self.convention).lower())
        if self.convention not in ("exact", "smo"):
            raise InputError(f'convention is {self.convention!r}; use "exact" or "smo"')
        if self.convention == "smo" and len(self.shape) == 3:
            raise InputError('convention "smo" is the paper\'s, and 2-D only; use "exact" in 3-D')
        if not isinstance(self.tilted, bool):
            raise InputError(f"tilted is {self.tilted!r}; use true or false")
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
        # The field repeats after 2 pi / spacing sides: a spacing of 4 keeps that out of sight.
        modes = max(modes, math.ceil(wavenumber / 4) + 1)
        _store(
            self,
            max_wavenumber=wavenumber,
            modes=_count("modes", _given(self.modes, modes), 2),
            basis=_count("basis", _given(self.basis, basis), 1),
            bandwidth=_positive("bandwidth", _given(self.bandwidth, wavenumber * 12 / 65)),
        )

    @property
    def phases(self) -> int:
        return len(self.volume_fraction) if isinstance(self.volume_fraction, tuple) else 2

    @property
    def phi_size(self) -> int:
        ndim = len(self.shape)
        return (2 ** (ndim - 1) if self.tilted else 1) * self.basis**ndim

    @property
    def psi_size(self) -> int:
        ndim = len(self.shape)
        return 2 ** (ndim - 1) * self.modes**ndim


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
    return tuple(_count("shape", side, 1) for side in sides)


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
