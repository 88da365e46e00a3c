"""Which connected clusters of an image reach across it."""

from collections import defaultdict

import numpy as np
import scipy.ndimage


def spanning_axes(mask: np.ndarray, periodic: bool, corners: bool = False) -> np.ndarray:
    """For each array axis, the part of `mask` in clusters that span it: (ndim, *shape).

    Args:
        mask: (*shape) booleans.
        periodic: Whether a cluster must wind round the periodic cell, or join the two faces.
        corners: Whether pixels that share only an edge or a corner are connected.
    """
    labels, spans = clusters(mask, periodic=periodic, corners=corners)
    return spans.T.take(labels, axis=1)


def clusters(mask: np.ndarray, *, periodic: bool, corners: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's label (*shape), 0 outside `mask`, and the axes (labels, ndim) that it spans.

    The pieces into which the seam cuts a periodic cluster have labels of their own.
    """
    structure = scipy.ndimage.generate_binary_structure(mask.ndim, mask.ndim if corners else 1)
    if periodic:
        closed = np.pad(mask, [(0, 1)] * mask.ndim, mode="wrap")
        labels, count = scipy.ndimage.label(closed, structure)
        return labels[(slice(-1),) * mask.ndim], _windings(labels, count)
    labels, count = scipy.ndimage.label(mask, structure)
    spans = np.zeros((count + 1, mask.ndim), dtype=bool)
    for axis in range(mask.ndim):
        spans[np.intersect1d(*_faces(labels, axis)), axis] = True
    spans[0] = False
    return labels, spans


def _faces(labels: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    layers = np.moveaxis(labels, axis, 0)
    return layers[0].ravel(), layers[-1].ravel()


def _windings(labels: np.ndarray, count: int) -> np.ndarray:
    """Walk from piece to piece through the seams. One that is met in two cells has wound round."""
    links = defaultdict(list)
    for axis, step in enumerate(np.eye(labels.ndim, dtype=int)):
        near, far = _faces(labels, axis)  # the same pixels, one period apart
        for pair in np.unique((near.astype(np.int64) * (count + 1) + far)[near > 0]).tolist():
            ahead, behind = divmod(pair, count + 1)
            links[behind].append((ahead, step))
            links[ahead].append((behind, -step))
    spans = np.zeros((count + 1, labels.ndim), dtype=bool)
    cells: dict[int, np.ndarray] = {}
    for start in links:
        if start in cells:
            continue
        cells[start], pieces = np.zeros(labels.ndim, dtype=int), [start]
        for piece in pieces:
            for neighbour, step in links[piece]:
                if neighbour in cells:
                    spans[start] |= cells[neighbour] != cells[piece] + step
                else:
                    cells[neighbour] = cells[piece] + step
                    pieces.append(neighbour)
        spans[pieces] = spans[start]
    return spans
