"""Legends in terms of what a file stores, which need not be what it shows."""

import itertools
import logging
import math
from dataclasses import replace

import numpy as np

from smo_pyro.images.levels import (
    MOST_LEVELS,
    Legend,
    Threshold,
    find_legend,
    histogram,
    listed,
    span,
)
from smo_pyro.images.scan import Scan
from smo_pyro.images.shading import Colour, Palette
from smo_pyro.support.errors import InputError

log = logging.getLogger(__name__)

type Ranges = list[list[tuple[float | str, float | str]]]

NO_PHASE = 255
_PRINTED_PRECISION = 6e-6  # a value that is typed as it was printed must match


def legend_by_brightness(scan: Scan, phases: int | None, threshold: Threshold) -> Legend:
    """Darker is the lower phase. Warns where the stored values suggest otherwise."""
    legend = find_legend(scan.source, scan.arrays, phases, threshold, scan.lossy, scan.shading)
    if scan.shading is None:
        return legend
    legend = replace(legend, shading=scan.shading)
    stored = histogram(scan.source, scan.arrays)[0]
    if scan.shading == Colour() and len(stored) > MOST_LEVELS:
        values = {phase: f"{text} in brightness" for phase, text in legend.values.items()}
        return replace(legend, values=values)
    pixels = stored.astype(scan.arrays[0].dtype)
    numbers = legend.apply(pixels)
    legend = replace(legend, values=_described(scan, stored, numbers))
    if scan.shading != Colour() and not _rises(scan.shading(pixels), numbers):
        log.warning(
            "%s is shown in another order than it is stored, and darker is the lower phase: %s. "
            "To go by stored value, give --phases%s",
            scan.source,
            ", ".join(f"value {text} is phase {phase}" for phase, text in legend.values.items()),
            f" {listed(stored).replace(' ', '')}" if len(stored) <= MOST_LEVELS else "",
        )
    return legend


def _rises(brightness: np.ndarray, numbers: np.ndarray) -> bool:
    """Whether phases rise with the stored values, and no two classes look the same."""
    look_alike = len(numbers) <= MOST_LEVELS and len(set(brightness)) < len(numbers)
    return not look_alike and bool(np.all(numbers[1:] >= numbers[:-1]))


def legend_by_value(scan: Scan, ranges: Ranges) -> Legend:
    """As --phases says. Every value in the file must belong to one phase."""
    spans = sorted(
        (*_ends(scan, low, high), phase)
        for phase, group in enumerate(ranges)
        for low, high in group
    )
    for (_, high, _), (low, _, _) in itertools.pairwise(spans):
        if low <= high:
            raise InputError(f"--phases names the value {low:.5g} twice; a range has both its ends")
    cuts = [cut for low, high, _ in spans for cut in (math.nextafter(low, -math.inf), high)]
    phases = [number for *_, phase in spans for number in (NO_PHASE, phase)]
    legend = Legend(tuple(cuts), (*phases, NO_PHASE), {})
    stored = histogram(scan.source, scan.arrays)[0]
    numbers = legend.apply(stored)
    values = _described(scan, stored, numbers)
    if NO_PHASE in values:
        raise InputError(
            f"{scan.source} holds the values {_named(scan, stored, ', ')}, and --phases leaves "
            f"out {values[NO_PHASE]}; give each a phase, merging values as in 0,85+170 or 0,1:255"
        )
    return replace(legend, values=values)


def _ends(scan: Scan, low: float | str, high: float | str) -> tuple[float, float]:
    if scan.shading == Colour():
        if low != high:
            raise InputError(f"{scan.source} is in colour; give --phases colours, as #ff0000")
        return Colour.value(low), Colour.value(high)
    if isinstance(low, str) or isinstance(high, str):
        stored = _named(scan, histogram(scan.source, scan.arrays)[0], ", ")
        raise InputError(f"{scan.source} stores no colours but {stored}; give those to --phases")
    if scan.shading == Palette((0, 255)) and low == high == 255:
        return 1, 1  # most programs call the white of a one-bit picture 255
    if scan.arrays[0].dtype.kind != "f":
        return low, high
    return low - _margin(low), high + _margin(high)


def _margin(value: float) -> float:
    return 0 if value.is_integer() or math.isinf(value) else _PRINTED_PRECISION * abs(value)


def _described(scan: Scan, stored: np.ndarray, numbers: np.ndarray) -> dict[int, str]:
    return {int(phase): _named(scan, stored[numbers == phase], "+") for phase in np.unique(numbers)}


def _named(scan: Scan, values: np.ndarray, separator: str) -> str:
    if scan.shading == Colour():
        names = [Colour.name(int(value)) for value in values[:MOST_LEVELS]]
        return separator.join(names + ["..."] * (len(values) > MOST_LEVELS))
    return listed(values).replace(", ", separator) if len(values) <= MOST_LEVELS else span(values)
