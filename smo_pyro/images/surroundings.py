"""Finds a sample that lies in air or resin, and the largest box inside it.

The sample is the convex hull of all that is not the phase in a corner. What lies outside that hull
is taken for surroundings if it is too large to be empty by chance.
"""

import itertools
import math

import numpy as np

_MOST_LINES = {2: 256, 3: 64}  # a side of the coarse copy that is searched
_SMALLEST_SIDE = 16
_LEAST_SHARE = 0.08  # the corners round a disc that fills the picture are 21 %
_FEWEST_FEATURES = 4
_FEWEST_PORES = 12  # of the sample's mean size, which must fit into the surroundings
_SPECKS = 0.2  # of the sample's density, below which pixels are noise in the surroundings


def box_inside(image: np.ndarray) -> list[tuple[int, int]] | None:
    """The pixels to keep along each axis, or None if the material fills the image."""
    if min(image.shape[-2:]) < _SMALLEST_SIDE:
        return None
    if image.ndim == 3 and len(image) < _SMALLEST_SIDE:  # too thin for a hull
        box = box_inside(image[len(image) // 2])
        return box and [(0, len(image)), *box]
    strides = [math.ceil(side / _MOST_LINES[image.ndim]) for side in image.shape]
    coarse = np.asarray(image[tuple(slice(None, None, stride) for stride in strides)])
    for outside in _corner_values(coarse):
        facets = _outline(coarse, outside)
        if facets is None:
            continue
        box = []
        ends = _largest_box(facets, coarse.shape)
        for first, last, stride, side in zip(*ends, strides, image.shape, strict=True):
            stop = last * stride + 1
            box.append((first * stride, side if stop + stride > side else stop))
        return box
    return None


def _corner_values(image: np.ndarray) -> set[float]:
    """Each value that fills a corner. Surroundings always do, since the sample is convex."""
    ends = [(slice(max(2, side // 16)), slice(-max(2, side // 16), None)) for side in image.shape]
    values = set()
    for corner in itertools.product(*ends):
        value = np.sort(image[corner], axis=None)[image[corner].size // 2]
        if np.mean(image[corner] == value) > 0.9:
            values.add(value)
    return values


def _outline(image: np.ndarray, outside: float) -> np.ndarray | None:
    """The facets of a sample in `outside`, as rows (normal, offset); or None if there is none."""
    from scipy.spatial import ConvexHull, QhullError

    sample = _without_specks(image != outside)
    # Only the two ends of each row can be corners of the hull.
    counts = sample.cumsum(axis=-1)
    points = np.argwhere(sample & ((counts == 1) | (counts == counts[..., -1:])))
    if len(points) <= image.ndim:
        return None
    try:
        hull = ConvexHull(points)
    except QhullError:  # the points lie in one plane
        return None
    whole = math.prod(side - 1 for side in image.shape)
    empty = whole - hull.volume
    if empty < _LEAST_SHARE * whole:
        return None
    feature = _feature_volume(image, sample, hull.volume)
    if hull.volume < _FEWEST_FEATURES * feature:  # one particle or a few, and no piece of material
        return None
    porosity = max(0, 1 - np.count_nonzero(sample) / hull.volume)
    if empty < _FEWEST_PORES * feature * porosity**image.ndim:
        return None
    return hull.equations


def _without_specks(mask: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    if not mask.any():
        return mask
    density = ndimage.uniform_filter(mask.astype(np.float32), [s // 8 | 1 for s in mask.shape])
    return mask & (density > _SPECKS * np.median(density[mask]))


def _between_ends(sample: np.ndarray) -> np.ndarray:
    """The pixels from the first of the sample in each row to its last."""
    counts = sample.cumsum(axis=-1)
    return (counts > 0) & (counts - sample < counts[..., -1:])


def _feature_volume(image: np.ndarray, sample: np.ndarray, volume: float) -> float:
    """The box in which a line along each axis enters and leaves one feature, on average."""
    box = 1.0
    for axis, side in enumerate(image.shape):
        values, inside = np.moveaxis(image, axis, -1), _between_ends(np.moveaxis(sample, axis, -1))
        changes = (values[..., 1:] != values[..., :-1]) & inside[..., 1:] & inside[..., :-1]
        box *= min(side, 2 * volume / max(int(changes.sum()), 1e-9))
    return box


def _largest_box(facets: np.ndarray, shape: tuple[int, ...]) -> tuple[list[int], list[int]]:
    """Its first and its last pixel along each axis."""
    from scipy.optimize import LinearConstraint, linprog, minimize

    ndim, normals = len(shape), facets[:, :-1]
    # Of a box's corners, the one that lies farthest along a facet's normal must be inside.
    farthest = np.hstack([np.minimum(normals, 0), np.maximum(normals, 0)])
    sides = np.hstack([-np.eye(ndim), np.eye(ndim)])
    # The largest cube is a start inside the sample.
    cube = np.column_stack([normals, abs(normals).sum(axis=1)])
    *centre, half = linprog([0] * ndim + [-1], cube, -facets[:, -1]).x
    start = np.concatenate([np.subtract(centre, half), np.add(centre, half)])
    best = minimize(
        lambda ends: -max(shape) * np.log(np.maximum(sides @ ends, 1e-9)).sum(),
        start,
        method="SLSQP",
        constraints=LinearConstraint(farthest, ub=-facets[:, -1]),
    )
    ends = best.x if best.success else start
    first = np.ceil(ends[:ndim] - 0.05).astype(int)
    return first.tolist(), np.maximum(first, (ends[ndim:] + 0.05).astype(int)).tolist()
