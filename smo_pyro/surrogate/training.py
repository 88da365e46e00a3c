"""Gradient descent on one member of the ensemble."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from tqdm import trange

from smo_pyro.options import Surrogate
from smo_pyro.support.errors import RunError

FEWEST_STEPS = 240
PASSES = 3
FIRST_ROUND = 64  # labels
WARM_UP = 20
LARGEST_GRADIENT = 5.0
BAD_STEPS = 10


class Effort(NamedTuple):
    """How one training differs from that of a plain round."""

    rounds: float = 1.0
    """It takes the steps of so many rounds."""
    share: float = 1.0
    """The examples' share of all labels behind the weights. A small one moves them gently."""


def rounds_behind(labels: int) -> float:
    """About how many rounds a run takes to gather so many labels."""
    doublings = math.log2(max(1, labels / FIRST_ROUND))
    return max(1 + doublings, 2 * doublings - 1)


def descend(
    member: torch.nn.Module,
    weights: list[torch.nn.Parameter],
    next_loss: Callable[[], torch.Tensor],
    labels: int,
    settings: Surrogate,
    effort: Effort,
) -> None:
    """Continues from the present weights, and leaves the member frozen."""
    for weight in weights:
        weight.requires_grad_(True)
    member.train()
    optimizer = torch.optim.AdamW(
        weights, betas=(0.9, 0.99), weight_decay=settings.weight_decay, fused=True
    )
    steps = round(effort.rounds * (settings.steps or FEWEST_STEPS))
    if settings.steps is None:
        steps = max(steps, PASSES * labels // settings.batch_size)
    failures = 0
    for step in trange(steps, desc="training", leave=False, disable=None):
        share = min((step + 1) / WARM_UP, 1, 2 * (1 - step / steps))
        optimizer.param_groups[0]["lr"] = share * settings.step_size * effort.share
        loss = next_loss()
        loss.backward()
        norm = torch.nn.utils.clip_grad_norm_(weights, LARGEST_GRADIENT, foreach=True)
        if (loss + norm).isfinite():
            optimizer.step()
        elif (failures := failures + 1) >= min(BAD_STEPS, steps):
            raise RunError(
                f"the surrogate's loss or gradient was not finite in {failures} steps; "
                "check the network for nan, or lower surrogate.step_size"
            )
        optimizer.zero_grad()
    member.eval().requires_grad_(False)
