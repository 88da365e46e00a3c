"""The size of a pixel, as files and users state it."""

import logging
import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

log = logging.getLogger(__name__)

METRES = {
    **dict.fromkeys(("m", "meter", "metre"), 1.0),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 1e-2),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1e-3),
    **dict.fromkeys(("um", "µm", "μm", r"\u00b5m", "micron", "micrometer", "micrometre"), 1e-6),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-9),
    **dict.fromkeys(("å", r"\u00c5", "angstrom"), 1e-10),
    "pm": 1e-12,
    "inch": 0.0254,
}
_PRINTER_DPI = (360, 400, 600, 720, 1200)  # and all up to 300


class Spacing(NamedTuple):
    sizes: tuple[float, ...]  # along x, y and, if it is known, z
    unit: str  # "m", or "" where none is named


def metres(unit: str) -> float | None:
    name = unit.strip().lower()
    return METRES.get(name) or METRES.get(name.removesuffix("s"))


def spacing_of(sizes: Iterable[float], units: str | Iterable[str] = "") -> Spacing | None:
    """Sizes along x, y and z, in one unit or one each. None if they are no sizes."""
    lengths = [abs(float(size)) for size in sizes]
    if lengths[2:] and not 0 < lengths[2] < math.inf:
        del lengths[2:]
    if len(lengths) < 2 or not all(0 < length < math.inf for length in lengths):
        return None
    names = [units] * len(lengths) if isinstance(units, str) else list(units)
    factors = [factor for name in names[: len(lengths)] if (factor := metres(name))]
    if len(factors) < len(lengths):
        return Spacing(tuple(float(f"{length:.7g}") for length in lengths), "")
    # Seven digits drop the noise of single precision, so that equal sizes compare equal.
    return Spacing(tuple(float(f"{a * b:.7g}") for a, b in zip(lengths, factors, strict=True)), "m")


def from_dpi(x: float, y: float) -> Spacing | None:
    """None for the resolutions of screens and printers, which say nothing of the specimen."""
    if not all(300.5 < dpi < math.inf and round(dpi) not in _PRINTER_DPI for dpi in (x, y)):
        return None
    return spacing_of((1 / x, 1 / y), "inch")


def note_directions(path: Path, directions: np.ndarray) -> None:
    """`directions` has a row for each axis of the grid."""
    unit = directions / np.linalg.norm(directions, axis=1, keepdims=True).clip(1e-300)
    if not np.allclose(unit, np.eye(*unit.shape), atol=1e-3):
        log.warning(
            "%s: its grid is turned or mirrored in space; x, y and z here are the grid's own axes",
            path,
        )


def length_text(size: float, unit: str) -> str:
    return f"{size:.6g} {unit or '(unit not named)'}"
