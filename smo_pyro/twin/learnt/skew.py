"""The descriptor that two-point statistics cannot show: which phase rounds up into droplets."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch

from smo_pyro.twin.learnt import descriptors
from smo_pyro.twin.statistics import interface_density

SKEWS = (-1.0, -0.45, 0.0, 0.45, 1.0)  # at which draws are made
SPREAD = 0.6  # of the prior
DRAWN_PIXELS, FEWEST_DRAWS, MOST_DRAWS = 2**17, 4, 64


def with_skew(
    gaussian: np.ndarray,
    pictures: Sequence[np.ndarray],
    phases: int,
    shape: Sequence[int],
    grid: Sequence[int],
) -> np.ndarray:
    """The descriptors (K,) at the skew whose draws bend their interfaces as the pictures do.

    The skew changes the amount of interface a little, and the fineness makes up for that.
    """
    count = min(max(DRAWN_PIXELS // math.prod(shape), FEWEST_DRAWS), MOST_DRAWS)
    white = torch.randn(count, *grid, generator=torch.Generator().manual_seed(0))
    curvatures, interfaces = [], []
    for skew in SKEWS:
        described = torch.tensor([*gaussian[:-1], skew], dtype=white.dtype)
        draws = descriptors.generate(described, white, shape, phases).numpy().astype(np.uint8)
        curvatures.append(mean_curvatures(draws))
        interfaces.append(interface_density(draws))
    shown = sum(picture.size for picture in pictures) / math.prod(shape)
    variance = np.var(curvatures, axis=1, ddof=1).mean() * (1 / shown + 1 / count) + 1e-18
    skews = np.linspace(SKEWS[0], SKEWS[-1], 201)
    made = np.interp(skews, SKEWS, np.mean(curvatures, axis=1))
    seen = np.mean([mean_curvatures(picture[None]) for picture in pictures])
    best = skews[np.argmin((made - seen) ** 2 / variance + (skews / SPREAD) ** 2)]
    found = np.append(gaussian[:-1], best)
    found[phases - 1] += math.log(interfaces[SKEWS.index(0)] / np.interp(best, SKEWS, interfaces))
    return found


def mean_curvatures(images: np.ndarray) -> np.ndarray:
    """(N,): per pixel, the corners that point out of the higher phases less those that point in."""
    total = np.zeros(len(images))
    planes = itertools.combinations(range(1, images.ndim), 2)
    for phase, axes in itertools.product(range(images.max()), planes):
        above = np.moveaxis(images > phase, axes, (1, 2)).astype(np.int8)
        pairs = above[:, 1:] + above[:, :-1]
        blocks = (pairs[:, :, 1:] + pairs[:, :, :-1]).reshape(len(images), -1)
        total += ((blocks == 1).sum(1) - (blocks == 3).sum(1)) / blocks.shape[1]
    return total
