"""One source of a label's entries: a tensor, the flow, the geometry, or a user's simulator."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np

from smo_pyro.physics.inputs import Columns, Defaults
from smo_pyro.physics.intervals import Interval


@dataclass
class Solutions:
    """What a part found for N images. The rows of a failed solve are NaN."""

    entries: np.ndarray
    """(N, entries)"""
    derivatives: np.ndarray | None = None
    """(N, entries, *shape), if they were asked for. NaN for an entry that has none."""
    errors: dict[int, str] = field(default_factory=dict)
    """Why rows failed, as far as it is known."""

    @classmethod
    def blank(cls, images: np.ndarray, entries: int, derivatives: bool) -> Self:
        values = np.full((len(images), entries), np.nan)
        if not derivatives:
            return cls(values)
        return cls(values, np.full((*values.shape, *images.shape[1:]), np.nan))


class Part(Protocol):
    @property
    def spellings(self) -> Mapping[str, set[str]]:
        """Each entry's name, in order, with all the names that mean it."""

    @property
    def shorthands(self) -> Mapping[str, str]:
        """Names for arithmetic over its entries, which properties may use."""

    @property
    def inputs(self) -> Defaults: ...

    def solve(
        self, images: np.ndarray, seeds: np.ndarray | None, inputs: Columns, derivatives: bool
    ) -> Solutions:
        """`inputs` holds only its own."""

    def transformed(
        self, entries: np.ndarray, axes: tuple[int, ...], flips: tuple[bool, ...]
    ) -> np.ndarray | None:
        """The entries of images transposed by `axes`, then mirrored where `flips`; or None."""

    def bounds(self, fractions: np.ndarray) -> Mapping[str, Interval]:
        """The range of each entry that has one."""
