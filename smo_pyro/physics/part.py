"""One source of a label's entries: a tensor, the flow, the geometry, or a user's simulator."""

from collections.abc import Mapping, Sequence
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

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Their entries side by side. A row that failed in one has failed as a whole."""
        whole = cls(np.hstack([part.entries for part in parts]))
        for part in reversed(parts):
            whole.errors |= part.errors
        failed = ~np.isfinite(whole.entries).all(axis=1)
        whole.entries[failed] = np.nan
        if maps := [part.derivatives for part in parts if part.derivatives is not None]:
            whole.derivatives = maps[0] if len(maps) == 1 else np.concatenate(maps, axis=1)
            whole.derivatives[failed] = np.nan
        return whole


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


class BuiltInPart(Part, Protocol):
    @property
    def differentiable(self) -> tuple[str, ...]:
        """The entries that have pixel derivatives."""

    def check_size(self, shape: tuple[int, ...]) -> None:
        """Refuses images that are too large to solve."""

    def warning(self, images: np.ndarray) -> str | None:
        """What makes its results for these images doubtful, if anything."""

    def describe(self) -> dict[str, object]:
        """All that fixes its entries besides the mesh, as JSON values."""
