"""Cutting a smooth field into phases."""

from typing import Any

import numpy as np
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


def cut_to_fraction(field: Tensor, fraction: Tensor, sharpness: float) -> Tensor:
    """1 in the highest `fraction` (...,) of each field (..., pixels), to the nearest pixel."""
    level = quantiles(field.detach(), 1 - fraction.detach())
    excess = field - level[..., None]
    image = step(excess, sharpness)
    if not (image.requires_grad or fraction.requires_grad):
        return image
    return hold_fraction(image, fraction, slope(excess, sharpness))


def quantiles(values: Tensor, shares: Tensor) -> Tensor:
    """values (..., pixels) -> (...,): the greatest of each row's lowest `shares` (...,)."""
    pixels = values.shape[-1]
    ranks = (shares.expand(values.shape[:-1]) * pixels).round().clamp(1, pixels).long()
    rows = zip(values.reshape(-1, pixels), ranks.flatten().tolist(), strict=True)
    return torch.stack([_kth_value(row, rank) for row, rank in rows]).view(ranks.shape)


def _kth_value(row: Tensor, rank: int) -> Tensor:
    if row.requires_grad or row.device.type != "cpu":
        return row.kthvalue(rank).values
    return row.new_tensor(np.partition(row.numpy(), rank - 1)[rank - 1])  # several times faster


def slope(excess: Tensor, sharpness: float) -> Tensor:
    """The shape of the gradient of `step`, as a constant."""
    return 1 - (sharpness * excess.detach()).tanh() ** 2


def hold_fraction(image: Tensor, fraction: Tensor, rim: Tensor) -> Tensor:
    """The same image (..., pixels), with the gradient of one whose mean stays `fraction` (...,).

    Whatever would change the mean is made up for on the pixels that `rim` (..., pixels) weighs.
    """
    lacking = fraction[..., None] - image.mean(-1, keepdim=True)
    return image + (lacking - lacking.detach()) * (rim / (rim.mean(-1, keepdim=True) + 1e-12))
