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
        smooth = (ctx.sharpness * excess).tanh_()
        return torch.ops.aten.tanh_backward(gradient, smooth).mul_(ctx.sharpness / 2), None


def step(excess: Tensor, sharpness: float) -> Tensor:
    """Exactly 1 where `excess` > 0, else 0, with the gradient of (1 + tanh(sharpness excess)) / 2.

    The surrogate thus sees the very images that the solver labels.
    """
    return _Step.apply(excess, sharpness)
