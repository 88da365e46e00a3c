"""How often neighbouring pixels agree: the fractions, interfaces and corner contacts of an image.

Solvers differ most in how they treat these, and a network has no cause to learn that from one.
"""

import itertools
import math

import torch
from torch import Tensor


def pattern_count(channels: int, ndim: int) -> int:
    return channels * (1 + ndim + 3 * math.comb(ndim, 2))


def patterns(encoded: Tensor) -> Tensor:
    """(N, channels, *shape), from `encode` -> (N, pattern_count), differentiably."""

    def halves(x: Tensor, axis: int) -> tuple[Tensor, Tensor]:
        length = max(1, x.shape[axis] - 1)
        return x.narrow(axis, 0, length), x.narrow(axis, -length, length)

    axes = range(2, encoded.ndim)
    products = [encoded, *(torch.mul(*halves(encoded, axis)) for axis in axes)]
    for first, second in itertools.combinations(axes, 2):
        (a, b), (c, d) = (halves(half, second) for half in halves(encoded, first))
        falling, rising = a * d, b * c
        products += [falling, rising, falling * rising]
    return torch.cat([product.flatten(2).mean(2) for product in products], 1)
