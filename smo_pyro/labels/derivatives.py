"""Labels that also say where in the image each tensor entry comes from.

The derivative of an entry with respect to a pixel is that pixel's share of the energy. Summed
over coarse cells, it gives the surrogate hundreds of targets for the price of one solve.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

SMALLEST_CELL = 4  # pixels a side
MOST_CELLS = 1024


@dataclass(frozen=True)
class WithSensitivities:
    """A simulator whose rows are the label followed by flat maps (entries, phases, *cells)."""

    simulator: Any
    shape: tuple[int, ...]
    entries: tuple[int, ...]  # indices into the simulator's entries

    @property
    def names(self) -> tuple[str, ...]:
        return self.simulator.names

    @property
    def batch_size(self) -> int:
        return self.simulator.batch_size

    @property
    def cells(self) -> tuple[int, ...]:
        side = SMALLEST_CELL
        while math.prod(max(1, n // side) for n in self.shape) > MOST_CELLS:
            side *= 2
        return tuple(max(1, n // side) for n in self.shape)

    @property
    def map_shape(self) -> tuple[int, ...]:
        return len(self.entries), self.simulator.phases, *self.cells

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return (*self.simulator.outputs, *[""] * math.prod(self.map_shape))

    def __call__(self, images: np.ndarray, seeds: object = None) -> np.ndarray:
        labels, derivatives = self.simulator.with_derivatives(images)
        chosen = derivatives[:, list(self.entries)]
        maps = np.stack([chosen * (images == p)[:, None] for p in range(self.simulator.phases)], 2)
        for axis, (size, cells) in enumerate(zip(self.shape, self.cells, strict=True), 3):
            maps = np.add.reduceat(maps, np.arange(cells) * size // cells, axis)
        return np.hstack([labels, maps.reshape(len(images), -1)])

    def mixing(self, axes: tuple[int, ...], flips: tuple[bool, ...]) -> np.ndarray:
        """(entries, entries): row i holds what entry i adds to each entry of the turned image."""
        return _mixing(self.simulator, axes, flips)[np.ix_(self.entries, self.entries)]


def with_sensitivities(
    simulator: Any, shape: tuple[int, ...], columns: list[int]
) -> WithSensitivities | None:
    """Maps for the entries that the given outputs depend on, in any orientation."""
    if not hasattr(simulator, "with_derivatives"):
        return None
    count = len(simulator.entries)
    # An output depends on an entry if it moves with it. Distinct values avoid chance ties.
    typical = np.sqrt(2.0 + np.arange(count))
    with np.errstate(all="ignore"):
        outputs = simulator.from_entries(np.vstack([typical, typical + np.eye(count) / 7]))
    needed = (outputs[1:, columns] != outputs[0, columns]).any(1)
    for axes in itertools.permutations(range(len(shape))):
        needed |= (_mixing(simulator, axes, (False,) * len(shape))[needed] != 0).any(0)
    return WithSensitivities(simulator, shape, tuple(np.flatnonzero(needed).tolist()))


def _mixing(simulator: Any, axes: tuple[int, ...], flips: tuple[bool, ...]) -> np.ndarray:
    count = len(simulator.entries)
    with np.errstate(all="ignore"):
        turned = simulator.transformed(simulator.from_entries(np.eye(count)), axes, flips)
    return np.eye(count) if turned is None else turned[:, :count]
