"""Draws in the tails of labels and of measurements alike, so that both are nearly normal.

One specimen in thirty may hold a chain of stiff particles, and lie ten deviations out. A normal
likelihood would follow it. These are Huber's pseudo-observations: their mean is a robust centre,
and their scatter says how well that centre is known.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

REACH = 1.5  # in standard deviations, at which a row counts 70 %
FEWEST_VALUES = 4  # fewer cannot tell a tail from the rest
STEPS = 6
TABLES, ROWS = 512, 24  # that are resampled from the labels


@dataclass(frozen=True, eq=False)
class Tails:
    """How a table of specimens still departs from a normal one, once its tails are drawn in."""

    heaviness: float
    """How many times noisier the logarithms of its variances are."""
    coupling: Tensor
    """(P,): the correlation of that with its mean. A long upper tail raises both at once."""

    @classmethod
    def normal(cls, size: int) -> Self:
        return cls(1.0, torch.zeros(size, dtype=torch.float64))

    @classmethod
    def of(cls, deviations: Tensor) -> Self:
        """By the bootstrap, from deviations (N, P) whose size is alike in all rows."""
        tables = with_light_tails(deviations[torch.randint(len(deviations), (TABLES, ROWS))])
        means, logs = tables.mean(1), (tables.var(1) + 1e-30).log()
        means, logs = means - means.mean(0), logs - logs.mean(0)
        coupling = (means * logs).mean(0) / (means.std(0) * logs.std(0) + 1e-30)
        return cls(max(float(logs.var(0).mean()) * (ROWS - 1) / 2, 1.0), coupling)

    def diluted(self, share: Tensor) -> Self:
        """With normal errors added, so that this share (..., P) of each variance is left."""
        return type(self)(self.heaviness, self.coupling * share**1.5)


def drawn_in(deviations: Tensor, scales: Tensor) -> Tensor:
    """Deviations (..., N, P) from a centre, with NaN for gaps. Their usual sizes are `scales`.

    A row shrinks as a whole, which keeps any relation between its properties.
    """
    is_present = deviations.isfinite()
    present = is_present.sum(-1, keepdim=True).clamp(min=1)
    filled = deviations.nan_to_num()
    weights = (1 + (filled / (REACH * scales)).square().sum(-1, keepdim=True) / present).rsqrt()
    slopes = weights * (1 - (1 - weights.square()) / present) * is_present
    slope = slopes.sum((-2, -1), keepdim=True) / is_present.sum((-2, -1), keepdim=True)
    return (filled * weights / slope).where(is_present, torch.nan)


def with_light_tails(table: Tensor) -> Tensor:
    """A table (..., N, P) of one population, with NaN for gaps."""
    centre, scales = robust_moments(table)
    for _ in range(STEPS):
        centre = centre + drawn_in(table - centre, scales).nanmean(-2, keepdim=True)
    return centre + drawn_in(table - centre, scales)


def robust_moments(table: Tensor) -> tuple[Tensor, Tensor]:
    """The median and a standard deviation (..., 1, P), which is infinite if it cannot be told."""
    table = table.detach()
    centre = table.nanquantile(0.5, dim=-2, keepdim=True)
    distances = (table - centre).abs()
    # Three quarters of normal values lie within 1.15 standard deviations.
    scales = distances.nanquantile(0.75, dim=-2, keepdim=True, interpolation="lower") / 1.15
    is_told = (table.isfinite().sum(-2, keepdim=True) >= FEWEST_VALUES) & (scales > 0)
    return centre, scales.where(is_told, torch.inf)
