"""Evenly spread numbers, with which an average over a normal is smooth in its moments."""

import functools

import numpy as np
import torch
from pyro.distributions import TorchDistribution
from scipy import special, stats
from torch import Tensor

from smo_pyro.support.normals import normal_parts

EVEN_DRAWS = 64


@functools.cache
def even_normals(count: int, size: int) -> np.ndarray:
    """(count, size). Each column holds the middles of `count` equally likely slices."""
    ranks = stats.qmc.Sobol(size, seed=0).random(count).argsort(0).argsort(0)
    return special.ndtri((ranks + 0.5) / count)


def even_draws(prediction: TorchDistribution) -> Tensor:
    """(..., EVEN_DRAWS, P). They are random if the prediction is not normal."""
    parts = normal_parts(prediction)
    if parts is None:
        return prediction.sample((EVEN_DRAWS,)).movedim(0, -2)
    loc, root = parts
    normals = torch.tensor(even_normals(EVEN_DRAWS, loc.shape[-1])).to(loc)
    return loc[..., None, :] + normals @ root.mT
