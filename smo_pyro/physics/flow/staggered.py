"""The staggered grid: a pressure in each fluid pixel, and a velocity on each face between two."""

from dataclasses import dataclass

import numpy as np

PLACE_BITS = 21  # as in stokes.c
# The drag of the wall beside a face, by how many of the two pixels there are solid. A flat wall
# lies half a pixel away. A corner would have 1.5 by the length of its wall, and about 2 to match
# the flow round a sharp corner. Most corners are steps in a smooth wall, which holds back less.
WALL_DRAG = np.array([0.0, 1.75, 2.0], dtype=np.float32)


@dataclass(frozen=True)
class Faces:
    """The open faces, and the viscous drag on them as a network of resistors."""

    axis: np.ndarray
    """(faces,) the array axis that each velocity runs along"""
    behind: np.ndarray
    """(faces,) fluid pixels, in the image's order. Their count stands for the outside."""
    ahead: np.ndarray
    volume: np.ndarray
    """(faces,) 1, or 1/2 on the inlet and the outlet"""
    leak: np.ndarray
    """(faces,) the drag of walls"""
    places: np.ndarray
    first: np.ndarray
    """(resistors,) faces"""
    second: np.ndarray
    weight: np.ndarray


def open_faces(fluid: np.ndarray, driven: int | None) -> Faces:
    """The grid is periodic, or open at both ends of the axis `driven` with slippery sides."""
    cells = _numbered(fluid, 0)
    parts: list[Faces] = []
    for axis in range(fluid.ndim):
        parts.append(_across(axis, cells, driven, sum(len(part.axis) for part in parts)))
    return Faces(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def places_of(mask: np.ndarray) -> np.ndarray:
    """The coordinates of each true pixel, packed into one number."""
    steps = [np.arange(n, dtype=np.int64) << PLACE_BITS * k for k, n in enumerate(mask.shape)]
    return np.asarray(sum(np.ix_(*steps)))[mask]


def _across(axis: int, cells: np.ndarray, driven: int | None, start: int) -> Faces:
    behind, ahead = _either_side(cells, axis, driven)
    solid = (behind < 0).astype(np.uint8) + (ahead < 0)
    is_open = solid == 0
    faces, wall = _numbered(is_open, start), WALL_DRAG[solid]
    volume, leak = np.ones(faces.shape, np.float32), np.zeros(faces.shape, np.float32)
    if driven == axis:
        volume[_at(axis, [0, -1])] = 0.5
    elif driven is not None:  # the flow enters and leaves straight
        leak[_at(driven, 0)] += WALL_DRAG[2]
        leak[_at(driven, -1)] += WALL_DRAG[2]
    resistors = []
    for along in range(cells.ndim):
        if along == axis:  # the next face is a whole pixel away, even if it is closed
            forwards = backwards = (~is_open).astype(np.float32)
            area = np.ones_like(volume)
        else:
            forwards, backwards = wall * _narrowness(~is_open, along, driven)
            area = volume
        for near, far in _neighbours(along, periodic=driven is None):
            leak[near] += area[near] * backwards[far]
            leak[far] += area[far] * forwards[near]
            both = is_open[near] & is_open[far]
            resistors.append((faces[near][both], faces[far][both], area[near][both]))
    first, second, weight = map(np.concatenate, zip(*resistors, strict=True))
    behind, ahead, volume, leak = (field[is_open] for field in (behind, ahead, volume, leak))
    axes = np.full(len(leak), axis, np.uint8)
    return Faces(axes, behind, ahead, volume, leak, places_of(is_open), first, second, weight)


def _narrowness(closed: np.ndarray, axis: int, driven: int | None) -> np.ndarray:
    """(2, *shape): factors on each wall's drag, for the gap after it and the gap before it.

    A straight profile up to the wall has too little shear. With these factors a slit of any
    width has its exact flux.
    """
    lines = np.moveaxis(closed, axis, -1)
    length = lines.shape[-1]
    if driven is not None:  # a gap that reaches the edge goes on in the mirror image
        lines = np.concatenate([lines, lines[..., ::-1]], -1)
    walls, period = np.flatnonzero(lines), lines.shape[-1]
    last = np.flatnonzero(np.diff(walls // period, append=-1))
    first = np.append(0, last + 1)[:-1]
    following = np.arange(1, len(walls) + 1)
    following[last] = first
    gaps = np.maximum((walls[following] - walls - 1) % period, 1)
    factors = np.ones((2, lines.size), np.float32)
    factors[0, walls] = factors[1, walls[following]] = 3 * gaps / (3 * gaps - 2)
    return np.moveaxis(factors.reshape(2, *lines.shape)[..., :length], -1, axis + 1)


def _either_side(cells: np.ndarray, axis: int, driven: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The pixel behind and the pixel ahead of each face across `axis`, or -1 for a solid."""
    if driven is None:
        return np.roll(cells, 1, axis), cells
    ends = cells[_at(axis, [0, -1])]
    outside = np.where((ends >= 0) & (axis == driven), cells.max() + 1, np.int32(-1))
    before, after = np.split(outside, 2, axis)
    return np.concatenate([before, cells], axis), np.concatenate([cells, after], axis)


def _neighbours(axis: int, periodic: bool) -> list[tuple[tuple, tuple]]:
    pairs = [(_at(axis, slice(-1)), _at(axis, slice(1, None)))]
    if periodic:
        pairs.append((_at(axis, slice(-1, None)), _at(axis, slice(1))))
    return pairs


def _at(axis: int, index: int | slice | list[int]) -> tuple:
    return (*[slice(None)] * axis, index)


def _numbered(mask: np.ndarray, start: int) -> np.ndarray:
    numbers = np.full(mask.shape, -1, np.int32)
    numbers[mask] = np.arange(start, start + np.count_nonzero(mask), dtype=np.int32)
    return numbers
