"""Settings with few enough digits to be dialled in."""

import torch
from torch import Tensor

from smo_pyro.process.ingredients import Regions

DIGITS = range(3, 7)  # of a setting's range; more are used only where a constraint needs them
ROUNDINGS = 64  # ways to round up or down that are tried


def with_few_digits(regions: Regions, numbers: Tensor, is_log: Tensor) -> Tensor:
    """Allowed numbers (S,) -> the nearest short ones that keep every total and constraint."""
    polytope = regions.whole.polytope
    is_kept = polytope.discrete | (polytope.width == 0) | (numbers == 0)
    size = torch.where(is_log, numbers.minimum(polytope.width), polytope.width).clamp(min=1e-300)
    # In each total, the share with the most room makes up for the rounding of the others.
    room = (numbers - polytope.low).minimum(polytope.high - numbers) * ~is_kept
    freedom = torch.zeros_like(numbers)
    for weights in polytope.equal:
        freedom[(room * (weights != 0) * (freedom == 0)).argmax()] = 1
    shifts = torch.quasirandom.SobolEngine(len(numbers)).draw(ROUNDINGS, dtype=torch.float64)
    for digits in DIGITS:
        digit = 10 ** (size.log10().floor() + 1 - digits)
        short = (digit * (numbers / digit + shifts).floor()).clamp(polytope.low, polytope.high)
        short = polytope.balanced(torch.where(is_kept, numbers, short), freedom * ~is_kept)
        short = short[regions.meets_constraints(short)]
        if len(short):
            nearest = short[((short - numbers) / digit).nan_to_num().norm(dim=1).argmin()]
            return numbers.new_tensor([float(f"{number:.12g}") for number in nearest.tolist()])
    return numbers
