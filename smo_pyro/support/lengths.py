"""Lengths with a unit, as users write them: "2 um"."""

import math
import re
from typing import Self

from smo_pyro.support.errors import InputError

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9, "Å": 1e-10, "pm": 1e-12}
SPELLINGS = {
    "um": "µm",
    "\N{GREEK SMALL LETTER MU}m": "µm",
    "micron": "µm",
    "microns": "µm",
    "\N{ANGSTROM SIGN}": "Å",
    "angstrom": "Å",
}
WRITTEN = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d_]+)\s*")
SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class Length(float):
    """A number that remembers its unit. Arithmetic and stored labels see the number alone."""

    unit: str

    def __new__(cls, size: float, unit: str) -> Self:
        length = super().__new__(cls, size)
        length.unit = unit
        return length

    def __getnewargs__(self) -> tuple[float, str]:  # type: ignore[override]
        return float(self), self.unit

    def to(self, unit: str) -> float:
        # Twelve digits drop the noise of the division, so that 2000 nm is exactly 2 µm.
        return float(f"{self * METRES[self.unit] / METRES[unit]:.12g}")


def parse_length(text: str) -> Length:
    written = WRITTEN.fullmatch(text)
    if written is None:
        raise InputError(f'{text!r:.80} is no length; write a number and a unit, such as "2 um"')
    size, unit = float(written[1]), SPELLINGS.get(written[2], written[2])
    if unit not in METRES:
        raise InputError(f"{text!r:.80} has no unit of length; use m, cm, mm, um, nm, Å or pm")
    if not math.isfinite(size):
        raise InputError(f"{text!r:.80} is too large a length")
    return Length(size, unit)


def is_length(value: object) -> bool:
    """Whether it is text in the form of a length, even if its unit is unknown."""
    return isinstance(value, str) and WRITTEN.fullmatch(value) is not None


def unit_of(size: float | None) -> str:
    return size.unit if isinstance(size, Length) else ""


def raised(unit: str, power: int) -> str:
    """µm², or 1/µm."""
    if not unit or not power:
        return ""
    if abs(power) > 1:
        unit += str(abs(power)).translate(SUPERSCRIPTS)
    return unit if power > 0 else f"1/{unit}"


def in_a_handy_unit(size: float, unit: str) -> tuple[float, str]:
    """The same length as a number from 1 to 1000, where a common unit allows that."""
    metres = size * METRES[unit]
    for handy in ("m", "mm", "µm"):
        if metres >= METRES[handy] * (1 - 1e-9):
            return Length(size, unit).to(handy), handy
    return Length(size, unit).to("nm"), "nm"
