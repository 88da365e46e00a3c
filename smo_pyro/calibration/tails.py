"""Draws in the tails of labels and of measurements alike, so that both are nearly normal.

One specimen in thirty may hold a chain of stiff particles, and lie ten deviations out. A normal
likelihood would follow it. These are Huber's pseudo-observations: their mean is a robust centre,
and their scatter says how well that centre is known.
"""

import torch
from torch import Tensor

REACH = 1.5  # in standard deviations, at which a row counts 70 %
FEWEST_VALUES = 4  # fewer cannot tell a tail from the rest
STEPS = 6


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
