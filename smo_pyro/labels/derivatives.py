"""Pixel derivatives, in the form in which labels keep them.

The derivative of an entry with respect to a pixel is that pixel's share of the energy. Summed
over coarse cells, it gives the surrogate hundreds of targets for the price of one solve.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from smo_pyro.physics.capabilities import Differentiable, PartlyDifferentiable

SMALLEST_CELL = 4  # pixels a side
MOST_CELLS = 1024


def cells_of(shape: Sequence[int]) -> tuple[int, ...]:
    side = SMALLEST_CELL
    while math.prod(max(1, n // side) for n in shape) > MOST_CELLS:
        side *= 2
    return tuple(max(1, n // side) for n in shape)


def derivative_shape(simulator: Differentiable, shape: Sequence[int]) -> tuple[int, ...]:
    """(entries, phases, *cells)"""
    return len(simulator.entries), simulator.phases, *cells_of(shape)


def cell_sums(derivatives: np.ndarray, images: np.ndarray, phases: int) -> np.ndarray:
    """(N, entries, *shape) -> (N, entries, phases, *cells), as float32."""
    shape, parts = images.shape[1:], []
    for phase in range(phases):
        sums = derivatives * (images == phase)[:, None]
        for axis, (size, cells) in enumerate(zip(shape, cells_of(shape), strict=True), 2):
            sums = np.add.reduceat(sums, np.arange(cells) * size // cells, axis)
        parts.append(sums)
    return np.stack(parts, 2).astype(np.float32)


def entries_behind(simulator: Differentiable, ndim: int, columns: Sequence[int]) -> list[int]:
    """The entries that the given outputs depend on, in any orientation."""
    count = len(simulator.entries)
    # An output depends on an entry if it moves with it. Distinct values avoid chance ties.
    typical = np.sqrt(2.0 + np.arange(count))
    with np.errstate(all="ignore"):
        outputs = simulator.from_entries(np.vstack([typical, typical + np.eye(count) / 7]))
    needed = (outputs[1:, list(columns)] != outputs[0, list(columns)]).any(1)
    for axes in itertools.permutations(range(ndim)):
        needed |= (mixing(simulator, axes, (False,) * ndim)[needed] != 0).any(0)
    return np.flatnonzero(needed).tolist()


def mapped_entries(simulator: Differentiable, ndim: int, columns: Sequence[int]) -> list[int]:
    """Those of the entries behind the given outputs that have pixel derivatives."""
    entries = entries_behind(simulator, ndim, columns)
    if not isinstance(simulator, PartlyDifferentiable):
        return entries
    return [i for i in entries if simulator.entries[i] in simulator.differentiable_entries]


def mixing(simulator: Differentiable, axes: tuple[int, ...], flips: tuple[bool, ...]) -> np.ndarray:
    """(entries, entries): row i holds what entry i adds to each entry of the turned image."""
    count = len(simulator.entries)
    with np.errstate(all="ignore"):
        turned = simulator.transformed(simulator.from_entries(np.eye(count)), axes, flips)
    return np.eye(count) if turned is None else turned[:, :count]
