"""The kind of image that a surrogate has learnt from, so that others can be flagged."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from smo_pyro.physics.capabilities import Scaled
from smo_pyro.support.lengths import Length, unit_of
from smo_pyro.support.plain_data import Record

MARGIN = 0.2  # of a trait's range among the labels; fresh draws of their process stay within it
LEAST_MARGIN = 0.01
MOST_IMAGES = 2048


@dataclass(frozen=True)
class Domain:
    ranges: dict[str, tuple[float, float]]
    """The lowest and highest value of each trait among the labels."""
    pixel_size: float | None = None
    """That of the labels, if any property depends on it."""

    @classmethod
    def of(cls, images: np.ndarray, phases: int, simulator: object, earlier: Self | None) -> Self:
        ranges = {}
        for name, values in _traits(images[:: 1 + len(images) // MOST_IMAGES], phases).items():
            ends = [float(values.min()), float(values.max())]
            if earlier is not None:
                ends += earlier.ranges.get(name, ())
            ranges[name] = min(ends), max(ends)
        if not isinstance(simulator, Scaled) or simulator.with_pixel_size(math.pi) is simulator:
            return cls(ranges)
        return cls(ranges, simulator.pixel_size or 1.0)

    def objection(self, image: np.ndarray, phases: int) -> str | None:
        """What sets an image apart from the labels, if anything does."""
        for name, (value,) in _traits(image[None], phases).items():
            low, high = self.ranges[name]
            margin = MARGIN * (high - low) + LEAST_MARGIN
            if not low - margin <= value <= high + margin:
                return f"{name} is {value:.2g}, and the labels have {low:.2g} to {high:.2g}"
        return None

    def to_record(self) -> Record:
        size = self.pixel_size
        return {"ranges": self.ranges, "pixel_size": size and float(size), "unit": unit_of(size)}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        size = record["pixel_size"]
        if record["unit"]:
            size = Length(size, record["unit"])
        return cls({name: (low, high) for name, (low, high) in record["ranges"].items()}, size)


def _traits(images: np.ndarray, phases: int) -> dict[str, np.ndarray]:
    """(N,) each: the phases' fractions, and how fine the structure is along each axis."""
    count = len(images)
    rows = images.reshape(count, -1)
    fractions = np.array([np.bincount(row, minlength=phases) for row in rows]) / rows.shape[1]
    traits = {f"the fraction of phase {phase}": fractions[:, phase] for phase in range(phases)}
    for axis, letter in zip(range(images.ndim - 1, 0, -1), "xyz", strict=False):
        if images.shape[axis] > 1:
            changes = (np.diff(images, axis=axis) != 0).reshape(count, -1).mean(1)
            traits[f"the share of neighbours along {letter} that differ"] = changes
    return traits
