"""One microstructure as it was read."""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from smo_pyro.images.sizes import shape_text
from smo_pyro.images.spacing import length_text
from smo_pyro.support.lengths import Length

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Micrograph:
    """One microstructure as it was read.

    Args:
        source: The file, with `:name` for one of its arrays and `[index]` for an image of a stack.
        image: Phase numbers as uint8, `[y, x]` or `[z, y, x]`.
        values: For each phase that is there, the value or values that the file stores for it.
        fractions: The volume fraction of each phase.
        pixel_size: The side of a pixel of `image`, or None if the file gives none.
        unit: Of `pixel_size`: "m", or "" where the file names none.
        file: The file, or the folder of slices. None for an array.
        step: How many pixels of `image` the longest side of the file's pixel became.
    """

    source: str
    image: np.ndarray
    values: dict[int, str]
    fractions: tuple[float, ...]
    pixel_size: float | None = None
    unit: str = ""
    file: Path | None = None
    step: int = 1

    def has_pixel_size(self, size: float) -> bool:
        """Whether the file states this size. Units count where both name theirs.

        Args:
            size: A study's `pixel_size`.
        """
        if self.unit and isinstance(size, Length):
            size = size.to(self.unit)
        return self.pixel_size is not None and math.isclose(self.pixel_size, size, rel_tol=1e-3)

    def describe(self) -> str:
        """The shape, the pixel size, which value became which phase, and the volume fractions."""
        grid = shape_text(self.image.shape)
        if self.pixel_size is not None:
            grid += f", pixel size {length_text(self.pixel_size, self.unit)}"
        phases = "; ".join(
            f"value {self.values[phase]} is phase {phase} ({fraction:.1%})"
            if phase in self.values
            else f"no phase {phase}"
            for phase, fraction in enumerate(self.fractions)
        )
        return f"{self.source}: {grid}; {phases}"


def compared(micrographs: Iterable[Micrograph]) -> Iterator[Micrograph]:
    """Each file ranks its own values. Warns, once, where that gives a value two meanings."""
    first: dict[str, tuple[int, str]] = {}
    has_warned = False
    for micrograph in micrographs:
        for phase, value in micrograph.values.items():
            earlier, source = first.setdefault(value, (phase, micrograph.source))
            if earlier != phase and not has_warned:
                has_warned = True
                log.warning(
                    "value %s is phase %d in %s, but phase %d in %s; to read all files alike, "
                    "give --phases with the value of each phase",
                    value,
                    earlier,
                    source,
                    phase,
                    micrograph.source,
                )
        yield micrograph
