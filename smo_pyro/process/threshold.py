"""Cutting a smooth field into phases."""

from typing import Any

import torch
from torch import Tensor


class _Step(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, excess: Tensor, sharpness: float) -> Tensor:
        ctx.save_for_backward(excess)
        ctx.sharpness = sharpness
        return torch.gt(excess, 0, out=torch.empty_like(excess))

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        (excess,) = ctx.saved_tensors
        smooth = torch.sigmoid(2 * ctx.sharpness * excess)  # (1 + tanh) / 2, but cheaper
        # The offset keeps denormal numbers, which are slow, out of the products that follow.
        slope = smooth.clamp_min(1e-12) * (1 - smooth)
        return gradient * slope.mul_(2 * ctx.sharpness), None


def step(excess: Tensor, sharpness: float) -> Tensor:
    """Exactly 1 where `excess` > 0, else 0, with the gradient of (1 + tanh(sharpness excess)) / 2.

    The surrogate thus sees the very images that the solver labels.
    """
    return _Step.apply(excess, sharpness)
