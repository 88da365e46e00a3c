"""Keeping softmax weights within a total-variation distance of given ones."""

import torch
from torch import Tensor


def total_variation(logits: Tensor, centre: Tensor) -> Tensor:
    """logits (..., D) and centre (D,) -> (...,): the share of the weight that has moved."""
    return (logits.softmax(-1) - centre.softmax(-1)).abs().sum(-1) / 2


def project_to_ball(logits: Tensor, centre: Tensor, radius: Tensor | float) -> Tensor:
    """The logits (..., D) nearest in KL divergence whose distance from `centre` is <= radius.

    The nearest point scales the weights that grew by one factor and those that shrank by another,
    and stops each at the centre's. Unlike a straight line back to the centre, this lets gradient
    steps slide along the boundary to its best point.
    """
    new, old = logits.double().log_softmax(-1), centre.double().log_softmax(-1)
    order = (new - old).argsort(-1, descending=True)
    new_sorted, old_sorted = new.gather(-1, order), old.exp()[order]
    gained = (old_sorted.cumsum(-1) + radius).log() - new_sorted.logcumsumexp(-1)
    kept = (old_sorted.flip(-1).cumsum(-1) - radius).clamp_min(0)
    lost = kept.log() - new_sorted.flip(-1).logcumsumexp(-1)
    nearest = old.clamp(new + gained.amin(-1, keepdim=True), new + lost.amax(-1, keepdim=True))
    outside = total_variation(new, old)[..., None] > radius
    return torch.where(outside, nearest.to(logits.dtype), logits)
