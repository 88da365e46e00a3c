"""Where calls, solves or trials fail."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad
from torch.special import log_ndtr

from smo_pyro.emulation.gaussian_process import thinned
from smo_pyro.emulation.regression import Regression

MOST_POINTS = 1024  # the cost grows as their cube


@dataclass(frozen=True, eq=False)
class Feasibility:
    """A regression of 1 for success and -1 for failure. Success is a new value above zero.

    That gives a sharp edge where failure is certain beyond some setting, and about the right rate
    where it strikes by chance.
    """

    regression: Regression

    @classmethod
    def fitted(cls, points: Tensor, succeeded: Tensor) -> Self | None:
        """From points (N, F), each from about 0 to 1, and (N,) bool. None if nothing failed."""
        if succeeded.all():
            return None
        rows = thinned(torch.arange(len(points)), MOST_POINTS)
        return cls(Regression.fitted(_as_true(points[rows]), 2 * succeeded[rows].double() - 1))

    def log_chance(self, points: Tensor) -> Tensor:
        """(..., F) -> (...): the log of the chance of success."""
        mean, variance = self.regression.predict(_as_true(points.reshape(-1, points.shape[-1])))
        return log_ndtr(mean / variance.sqrt()).reshape(points.shape[:-1]).to(points)


def _as_true(points: Tensor) -> Tensor:
    return pad(points.cpu().double(), (0, 1))
