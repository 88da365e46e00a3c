"""From the correlation of a Gaussian field to the autocovariance of the phases cut from it."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy import integrate, special
from torch import Tensor

_ANGLES = 1025


def covariance_curves(fractions: Sequence[float]) -> Tensor:
    """(phases, angles): each nested phase's autocovariance where the field's is sin(angle).

    By Price's theorem, its slope is a sum of bivariate normal densities at the thresholds.
    """
    angles = np.linspace(-1, 1, _ANGLES) * (math.pi / 2 - 1e-6)
    levels = special.ndtri(np.cumsum(fractions)[:-1])
    curves = []
    for phase, fraction in enumerate(fractions):
        edges = [
            (levels[i], sign) for i, sign in ((phase - 1, 1), (phase, -1)) if 0 <= i < len(levels)
        ]
        slope = sum(
            s
            * t
            * np.exp(-(a * a + b * b - 2 * a * b * np.sin(angles)) / (2 * np.cos(angles) ** 2))
            for a, s in edges
            for b, t in edges
        )
        curve = integrate.cumulative_trapezoid(slope, angles, initial=0) / (2 * math.pi)
        curves.append((curve - curve[_ANGLES // 2]) / (fraction * (1 - fraction)))
    return torch.tensor(np.array(curves))


def autocovariances(curves: Tensor, correlation: Tensor) -> Tensor:
    """The `curves` (phases, angles) at the field's correlation (...) -> (phases, ...)."""
    position = (correlation.clamp(-1 + 1e-12, 1 - 1e-12).asin() / math.pi + 0.5) * (_ANGLES - 1)
    below = position.long()
    return torch.lerp(curves[:, below], curves[:, below + 1], position - below)
