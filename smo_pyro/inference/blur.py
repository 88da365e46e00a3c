"""For models that give the utility something computed, which no guide can tilt.

A hard edge then has a gradient only for the rare draws right on it. Inference therefore sees
each outcome as a narrow normal, which the utility can integrate. Scores do not.
"""

from typing import Any

import torch
from pyro.distributions import Normal, TorchDistribution
from torch import Tensor

from smo_pyro.objectives.objective import UtilityObjective

WIDTH = 0.25  # of the outcomes' scatter, which this widens by 3 %
NARROWEST = 1e-3  # of their size


def blur_width(outcomes: Tensor) -> Tensor:
    """(N, P) -> (P,)"""
    values = outcomes.double()
    width = torch.maximum(WIDTH * values.std(0), NARROWEST * values.abs().mean(0))
    return torch.where(width > 0, width, NARROWEST).to(outcomes)


def blurred(outcomes: Tensor, width: Tensor) -> TorchDistribution:
    return Normal(outcomes, width.to(outcomes), validate_args=False).to_event(1)


class BlurredUtility:
    """`log_value` is the logarithm of an unbiased estimate of the blurred utility."""

    def __init__(self, utility: UtilityObjective, width: Tensor) -> None:
        self._utility, self._width = utility, width

    def __getattr__(self, name: str) -> Any:
        return getattr(self._utility, name)

    def log_value(self, kappa: Tensor) -> Tensor:
        around = blurred(kappa, self._width)
        tilted = self._utility.tilt(around)
        value = tilted.rsample()
        return around.log_prob(value) + self._utility.log_value(value) - tilted.log_prob(value)
