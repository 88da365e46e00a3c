"""Geometry from the phases' indicators, in pixels.

Only arithmetic that NumPy and torch share is used, so the same code labels an image and
differentiates through one.
"""

import math
from collections.abc import Collection, Sequence
from types import ModuleType

from smo_pyro.physics.capabilities import Array

TINY = 1e-20  # keeps the slope of a square root finite
LONGEST_MATRIX = 128  # up to this length, one matrix product is faster than shifting an image


class Measures:
    """Each method gives (N,) numbers. Axes count from the first of the image, as 0.

    Args:
        indicators: For each phase, (N, *shape): 1 in its pixels, and 0 elsewhere.
        xp: The array library, `numpy` or `torch`.
        step: The height of the steps in an image whose pixels were repeated.
    """

    def __init__(
        self, indicators: Sequence[Array], periodic: bool, xp: ModuleType, step: int = 1
    ) -> None:
        self._phases, self._periodic, self._xp = indicators, periodic, xp
        self._step = step
        self._shape = tuple(indicators[0].shape[1:])
        self._axes = range(len(self._shape))
        self._areas: dict[tuple[int, int], Array] = {}

    def fraction(self, phase: int) -> Array:
        return self._mean(self._phases[phase])

    def area(self, one: int, other: int) -> Array:
        """Of the interface between two phases, per volume.

        The pixel faces across each axis are the interface's shadow along it. A flat piece has
        the root of the sum of its shadows' squares for its area, whatever its slope.
        """
        if (one, other) not in self._areas:
            squares = sum(
                self._on_corners(self._contacts(one, other, axis), between=[axis]) ** 2
                for axis in self._axes
            )
            self._areas[one, other] = self._areas[other, one] = self._mean(self._root(squares))
        return self._areas[one, other]

    def triple_boundary(self, *phases: int) -> Array:
        """The length per volume of the line where three phases meet; in 2-D, points per area."""
        if len(self._shape) == 2:
            return self._mean(abs(self._turns(phases, 0, 1)))
        squares = sum(
            self._on_corners(self._turns(phases, *plane), between=plane) ** 2
            for plane in ((0, 1), (1, 2), (2, 0))
        )
        return self._mean(self._root(squares))

    def chord(self, phase: int) -> Array:
        """The mean chord over all directions, by Cauchy's formula."""
        area = sum(self.area(phase, other) for other in self._others(phase))
        factor = math.pi if len(self._shape) == 2 else 4
        return self._length(phase, area / factor, max(self._shape))

    def chord_along(self, phase: int, axis: int) -> Array:
        ends = sum(self._mean(self._contacts(phase, other, axis)) for other in self._others(phase))
        return self._length(phase, ends / 2, self._shape[axis])

    def _length(self, phase: int, chords: Array, longest: int) -> Array:
        """0 for an absent phase, and no more than the image can show."""
        fraction = self.fraction(phase)
        return fraction / (self._xp.maximum(chords, fraction / longest) + (fraction == 0))

    def _others(self, phase: int) -> list[int]:
        return [other for other in range(len(self._phases)) if other != phase]

    def _contacts(self, one: int, other: int, axis: int) -> Array:
        """1 on the face behind each pixel, where it parts the two phases."""
        a, b = self._phases[one], self._phases[other]
        return self._inside(a * self._behind(b, axis) + b * self._behind(a, axis), [axis])

    def _turns(self, phases: Sequence[int], first: int, second: int) -> Array:
        """+1 or -1 where the four pixels round a corner run through the three phases in turn.

        The sign cancels the zigzags of a line on the grid.
        """
        a, b, c = (self._phases[phase] for phase in phases)

        def steps(axis: int) -> Array:
            pairs = ((a, c - b), (b, a - c), (c, b - a))
            return sum(here * self._behind(there, axis) for here, there in pairs)

        along, across = steps(first), steps(second)
        turns = (along - self._behind(along, second) - across + self._behind(across, first)) / 3
        if len(self._phases) > 3:
            known = (a + b + c) * self._behind(a + b + c, first)
            turns = turns * known * self._behind(known, second)
        return self._inside(turns, [first, second])

    def _on_corners(self, field: Array, between: Collection[int]) -> Array:
        """A local mean, equally wide along each axis. `field` lies `between` pixels along some."""
        for axis, length in enumerate(self._shape):
            if length > LONGEST_MATRIX:
                field = self._smoothed(field, axis, axis in between)
                continue
            identity = self._xp.eye(length, dtype=field.dtype, device=field.device)
            matrix = self._smoothed(identity, 0, axis in between)
            if axis == self._axes[-1]:
                field = field @ matrix
            else:
                lines = field.reshape(-1, length, math.prod(self._shape[axis + 1 :]))
                matrices = self._xp.broadcast_to(matrix.T, (len(lines), length, length))
                field = (matrices @ lines).reshape(field.shape)
        return field

    def _smoothed(self, field: Array, axis: int, between: bool) -> Array:
        if self._step > 1:  # a mean over one step sees the slope, and not the stair
            shifted = (self._xp.roll(field, shift, axis + 1) for shift in range(self._step))
            field = sum(shifted) / self._step
        side = 1 / 4
        if not between:
            field, side = (field + self._behind(field, axis)) / 2, 1 / 8
        neighbours = self._behind(field, axis) + self._xp.roll(field, -1, axis + 1)
        return (1 - 2 * side) * field + side * neighbours

    def _behind(self, field: Array, axis: int) -> Array:
        return self._xp.roll(field, 1, axis + 1)

    def _inside(self, field: Array, axes: Collection[int]) -> Array:
        """Drops what lies on the seam of an image that does not repeat."""
        if not self._periodic:
            for axis in axes:
                field[(*[slice(None)] * (axis + 1), 0)] = 0
        return field

    def _root(self, squares: Array) -> Array:
        return self._xp.sqrt(squares + TINY) * (squares > 0)

    def _mean(self, field: Array) -> Array:
        return field.reshape(len(field), math.prod(self._shape)).mean(1)
