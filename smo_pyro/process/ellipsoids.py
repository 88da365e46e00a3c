"""The pixels of a periodic grid that lie in ellipsoids, at a cost that follows their volume."""

from typing import NamedTuple

import torch
from torch import Tensor


class Cover(NamedTuple):
    """One entry for each pair of an ellipsoid and a pixel in it."""

    owners: Tensor  # (E,): the ellipsoid's number
    pixels: Tensor  # (E,): the pixel's number in the flattened grid
    squares: Tensor  # (E,): |u|^2, which is 1 on the ellipsoid's surface


def cover(centres: Tensor, factors: Tensor, shape: tuple[int, ...], reach: float) -> Cover:
    """The pixels at centre + factor @ u with |u| < reach, differentiably in both.

    centres: (N, ndim), in pixels. factors: (N, ndim, ndim), lower triangular.
    Each axis in turn splits every section of an ellipsoid into its slices along that axis.
    """
    owners = torch.arange(len(centres), device=centres.device)
    pixels, squares = torch.zeros_like(owners), centres.new_zeros(len(centres))
    middles = list(centres.unbind(-1))  # of each section
    for axis, side in enumerate(shape):
        scale = factors[:, axis, axis].index_select(0, owners)
        with torch.no_grad():
            half = scale * (reach**2 - squares).clamp_min(0).sqrt()
            first = (middles[axis] - half).ceil().long()
            counts = ((middles[axis] + half).floor().long() - first + 1).clamp_min(0)
            parent = torch.repeat_interleave(counts)
            shift = (first + counts - counts.cumsum(0)).index_select(0, parent)
            index = shift + torch.arange(len(parent), device=parent.device)
        u = (index - middles[axis].index_select(0, parent)) / scale.index_select(0, parent)
        owners = owners.index_select(0, parent)
        pixels = (pixels * side).index_select(0, parent) + index % side
        squares = squares.index_select(0, parent) + u * u
        for later in range(axis + 1, len(shape)):
            lean = factors[:, later, axis].index_select(0, owners)
            middles[later] = middles[later].index_select(0, parent) + lean * u
    return Cover(owners, pixels, squares)
