"""From values in any units to values of mean 0 and variance 1, and back."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor


@dataclass(frozen=True, eq=False)
class Scale:
    """Of one column (N,) or several (N, C). One that is never negative may span decades, so it
    goes by its logarithm."""

    is_log: Tensor
    shift: Tensor
    centre: Tensor
    spread: Tensor

    @classmethod
    def of(cls, values: Tensor) -> Self:
        is_log = (values >= 0).all(0) & (values > 0).any(0)
        shift = torch.zeros(values.shape[1:], dtype=torch.float64)
        if values.numel():
            small = values.where(values > 0, torch.nan).nanquantile(0.05, dim=0)
            shift = torch.where(is_log, small / 4, 0)
        warped = torch.where(is_log, (values + shift).log(), values)
        centre = warped.mean(0)
        spread = (warped - centre).square().mean(0).sqrt()
        least = 1e-6 * torch.where(is_log | (centre == 0), 1, centre.abs())
        return cls(is_log, shift, centre, spread.maximum(least))

    def standard(self, values: Tensor) -> Tensor:
        positive = torch.where(self.is_log, values.clamp(min=0) + self.shift, 1)
        return (torch.where(self.is_log, positive.log(), values) - self.centre) / self.spread

    def values(self, standard: Tensor) -> Tensor:
        """The inverse of `standard`."""
        warped = self.centre + self.spread * standard
        positive = ((self.is_log * warped).exp() - self.shift).clamp(min=0)
        return torch.where(self.is_log, positive, warped)

    def moments(self, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        """A standardised normal's mean and variance -> a mean and a deviation in own units."""
        mean, variance = self.centre + self.spread * mean, self.spread.square() * variance
        # Where little is known, a log-normal's mean would promise far too much.
        size = (self.is_log * (mean + variance.clamp(max=0.25) / 2)).exp()
        return torch.where(self.is_log, size - self.shift, mean), size * variance.sqrt()
