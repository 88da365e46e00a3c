"""Two-point statistics in 3-D, from those of sections."""

import math

import numpy as np

from smo_pyro.twin.material import Material, common_sides
from smo_pyro.twin.statistics import autocovariance

LONGEST_REACH = 40  # pixels, beyond which the sum below would hold mostly chance


def lifted(material: Material, phase: int, lag: int) -> np.ndarray:
    """The 3-D autocovariance that has the sections' along each axis, and is elliptic between."""
    longest = min(common_sides(one.at_the_twins_scale() for one in material.sections)) // 2
    seen: dict[str, list[np.ndarray]] = {axis: [] for axis in "xyz"}
    for plane in {section.plane for section in material.sections}:
        images = [one.at_the_twins_scale() for one in material.sections if one.plane == plane]
        values = autocovariance(images, phase, longest)
        seen[plane[0]] += [values[longest, longest:]] * len(images)
        seen[plane[1]] += [values[longest:, longest]] * len(images)
    if material.is_isotropic:
        pooled = [curve for curves in seen.values() for curve in curves]
        seen = {axis: list(pooled) for axis in seen}
    for axis in material.unseen_axes:
        seen[axis] = seen[max((one for one in seen if seen[one]), key=material.stretch.__getitem__)]
    lags = np.meshgrid(*[np.arange(-lag, lag + 1.0)] * 3, indexing="ij")
    squares = [(one / material.stretch[axis]) ** 2 for one, axis in zip(lags, "zyx", strict=True)]
    total = np.sum(squares, axis=0)
    found = (total == 0).astype(float)
    for square, axis in zip(squares, "zyx", strict=True):
        distances, curve = np.sqrt(total) * material.stretch[axis], np.mean(seen[axis], axis=0)
        along = np.interp(distances, np.arange(len(curve)), curve, right=0)
        found += square / total.clip(min=1e-9) * along
    return found


def window_variance(material: Material, phase: int, shape: tuple[int, ...], reach: float) -> float:
    """Of the phase's fraction in a window, over f (1 - f), from pixels within `reach`."""
    reach = min(reach, LONGEST_REACH)
    lag = math.ceil(reach)
    lags = np.meshgrid(*[np.arange(-lag, lag + 1.0)] * 3, indexing="ij")
    pairs = [(1 - abs(one) / side).clip(min=0) for one, side in zip(lags, shape, strict=True)]
    taper = (2 - 2 * np.linalg.norm(lags, axis=0) / reach).clip(0, 1)
    return float((lifted(material, phase, lag) * math.prod(pairs) * taper).sum() / math.prod(shape))
