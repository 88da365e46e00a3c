"""Settings that are spread evenly over all that is allowed."""

import torch
from torch import Tensor

from smo_pyro.process.ingredients import Regions
from smo_pyro.process.polytope import Polytope
from smo_pyro.process.scale import Scale

TRIES = 16  # draws for each one that must meet the constraints


def spread_over(regions: Regions, scale: Scale, least: Tensor, most: Tensor, count: int) -> Tensor:
    """(count, S) numbers, from Sobol points between the positions `least` and `most` (S,).

    Those that meet the constraints come first. If they are too few, the others lie on a limit.
    """
    polytope, size = regions.whole.polytope, len(least)
    tries = TRIES if regions.whole.tied.any() else 1
    sobol = torch.quasirandom.SobolEngine(2 * size, True, int(torch.randint(2**31, ())))
    unit, preference = sobol.draw(max(1, tries * count), dtype=torch.float64).split(size, 1)
    movable = ~regions.absent(preference) & (polytope.width > 0)
    numbers = torch.where(movable, scale.numbers(least + (most - least) * unit), polytope.low)
    if len(polytope.equal):
        # The first way suits ranges that are wide beside the total, and the second narrow ones.
        shifted = polytope.balanced(numbers, polytope.width.square() * movable)
        numbers = torch.cat([_on_simplices(polytope, numbers, unit, movable), shifted])
    is_allowed = regions.meets_constraints(numbers)
    order = is_allowed.int().argsort(descending=True, stable=True)
    return regions.allowed(numbers[order[:count]])


def _on_simplices(polytope: Polytope, numbers: Tensor, unit: Tensor, movable: Tensor) -> Tensor:
    """Exponential draws, scaled to a total, are uniform among the shares that have that total."""
    for weights, total in zip(polytope.equal, polytope.totals, strict=True):
        if (weights >= 0).all():
            parts = -torch.log1p(-unit) * polytope.width * movable
            factor = (total - weights @ polytope.low) / (parts @ weights).clamp(min=1e-300)
            numbers = torch.where(weights > 0, polytope.low + factor[:, None] * parts, numbers)
    return numbers
