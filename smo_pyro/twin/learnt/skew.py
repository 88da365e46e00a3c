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
        curvatures.append([mean_curvature(draw) for draw in draws])
        interfaces.append(interface_density(draws))
    shown = sum(picture.size for picture in pictures) / math.prod(shape)
    variance = np.var(curvatures, axis=1, ddof=1).mean() * (1 / shown + 1 / count) + 1e-18
    skews = np.linspace(SKEWS[0], SKEWS[-1], 201)
    made = np.interp(skews, SKEWS, np.mean(curvatures, axis=1))
    seen = np.mean([mean_curvature(picture) for picture in pictures])
    best = skews[np.argmin((made - seen) ** 2 / variance + (skews / SPREAD) ** 2)]
    found = np.append(gaussian[:-1], best)
    found[phases - 1] += math.log(interfaces[SKEWS.index(0)] / np.interp(best, SKEWS, interfaces))
    return found


def mean_curvature(image: np.ndarray) -> float:
    """Per pixel, the corners that point away from the higher phases less those that point in."""
    total = 0.0
    for phase, axes in itertools.product(
        range(image.max()), itertools.combinations(range(image.ndim), 2)
    ):
        above = np.moveaxis(image > phase, axes, (0, 1)).astype(np.uint8)
        blocks = above[1:, 1:] + above[1:, :-1] + above[:-1, 1:] + above[:-1, :-1]
        total += (np.count_nonzero(blocks == 1) - np.count_nonzero(blocks == 3)) / blocks.size
    return total
