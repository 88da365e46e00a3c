"""What both of VTK's formats describe."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from smo_pyro.images.sizes import check_total
from smo_pyro.support.errors import InputError


@dataclass
class Grid:
    """Triples run x, y, z."""

    points: Sequence[int] = (0, 0, 0)
    spacing: list[float] = field(default_factory=lambda: [1.0, 1.0, 1.0])
    directions: np.ndarray = field(default_factory=lambda: np.eye(3))  # a column for each axis
    arrays: dict[str, Callable[[], np.ndarray]] = field(default_factory=dict)
    """By "cells/name" or "points/name": what loads its values, as (z, y, x, components)."""


def shape_of(points: Sequence[int], where: str) -> tuple[int, ...]:
    """(z, y, x) of the values on the "points" or the "cells" of a grid."""
    if where == "points":
        return tuple(points[::-1])
    return tuple(max(side - 1, 1) for side in points[::-1])


def points_in(path: Path, extent: Sequence[int]) -> list[int]:
    """From the first and last index along each axis. Refuses a grid too large to load."""
    points = [last - first + 1 for first, last in zip(extent[::2], extent[1::2], strict=True)]
    check_total(str(path), math.prod(shape_of(points, "cells")))
    return points


def even_step(path: Path, coordinates: np.ndarray) -> float:
    steps = np.diff(coordinates.astype(float))
    if not steps.size:
        return 1.0
    if np.ptp(steps) > 0.01 * abs(steps.mean()):
        raise InputError(f"{path} has cells of unequal sizes; resample it to an even grid")
    return float(steps.mean())


def no_grid(path: Path) -> InputError:
    return InputError(
        f"{path} holds a mesh, not a grid of pixels; "
        "in ParaView, apply Resample To Image and save that as .vti"
    )
