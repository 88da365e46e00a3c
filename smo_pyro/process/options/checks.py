"""Checks of single arguments, which may come from TOML, NumPy or torch."""

import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any, Protocol, runtime_checkable

from smo_pyro.support.errors import InputError
from smo_pyro.support.limits import check_grid

AUTO: Any = None  # a default that depends on the other arguments
FINEST_FEATURE = 2.0  # pixels; a grid cannot show the shape of anything thinner


@runtime_checkable
class _Array(Protocol):
    def tolist(self) -> object: ...


def store(options: object, **values: object) -> None:
    for name, value in values.items():
        object.__setattr__(options, name, value)


def or_default[T](value: T | None, default: T) -> T:
    return default if value is None else value


def plain(value: object) -> object:
    """An array or a tensor as Python's own numbers and lists."""
    return value.tolist() if isinstance(value, _Array) else value


def number(name: str, value: object) -> float:
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} holds {value!r}; give a finite number")
    return float(value)


def numbers(name: str, values: object) -> tuple[float, ...]:
    values = plain(values)
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} is {values!r}; give a list of numbers")
    return tuple(number(name, value) for value in values)


def positive(name: str, value: object) -> float:
    if (checked := number(name, value)) <= 0:
        raise InputError(f"{name} is {value!r}; give a number above 0")
    return checked


def count(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} holds {value!r}; give a whole number, at least {least}")
    return int(value)


def interval(name: str, values: object, least: float, most: float) -> tuple[float, float]:
    ends = numbers(name, values)
    if len(ends) != 2 or not least <= ends[0] <= ends[1] <= most:
        raise InputError(
            f"{name} is {list(ends)}; give [low, high] with {least:g} <= low <= high <= {most:g}"
        )
    return ends[0], ends[1]


def grid_shape(shape: object) -> tuple[int, ...]:
    sides = tuple(shape) if isinstance(shape, Iterable) else ()
    if len(sides) not in (2, 3):
        raise InputError(f"shape is {shape!r}; give two sides [y, x] or three [z, y, x]")
    sides = tuple(count("shape", side, 1) for side in sides)
    check_grid(sides)
    return sides


def fractions(value: object) -> float | tuple[float, ...]:
    """The fraction of phase 1 for two phases, else one fraction per phase."""
    value = plain(value)
    if isinstance(value, str) or not isinstance(value, Iterable):
        if not 0 < (fraction := number("volume_fraction", value)) < 1:
            raise InputError(
                f"volume_fraction is {value!r}; give a fraction between 0 and 1, such as 0.3"
            )
        return fraction
    shares = numbers("volume_fraction", value)
    if len(shares) < 2 or min(shares) <= 0 or abs(sum(shares) - 1) > 0.0015:
        raise InputError(
            f"volume_fraction is {list(shares)}; give one positive fraction for each phase, "
            "from phase 0 on, that sum to 1"
        )
    return shares[1] if len(shares) == 2 else shares


def range_or_number(name: str, value: object, least: float, most: float) -> tuple[float, float]:
    """A setting to design within [low, high], or to fix at one number."""
    value = plain(value)
    return interval(name, value if isinstance(value, list | tuple) else (value, value), least, most)


def start(phi: object, names: Collection[str]) -> tuple[float, ...] | None:
    """A `phi` with one entry for each named setting, if one is given."""
    if phi is None:
        return None
    entries = numbers("phi", phi)
    if len(entries) != len(names):
        raise InputError(f"phi has {len(entries)} entries; give one for each of {', '.join(names)}")
    return entries
