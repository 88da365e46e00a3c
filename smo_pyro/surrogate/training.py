"""Gradient descent on one member of the ensemble."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from tqdm import trange

from smo_pyro.options import Surrogate
from smo_pyro.support.errors import RunError
from smo_pyro.surrogate.examples import Examples
from smo_pyro.surrogate.members import Member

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


def train(
    member: Member, examples: Examples, settings: Surrogate, effort: Effort, device: torch.device
) -> None:
    """Continue from the member's current weights, and leave it frozen."""
    member.prepare(examples)
    if not member.trainable:
        return

    def loss() -> torch.Tensor:
        return member.loss(examples.minibatch(settings.batch_size).to(device))

    descend(member, loss, len(examples), settings, effort)
    member.polish(examples, effort.share)


def descend(
    member: Member,
    next_loss: Callable[[], torch.Tensor],
    labels: int,
    settings: Surrogate,
    effort: Effort,
) -> None:
    for weight in member.trainable:
        weight.requires_grad_(True)
    member.train()
    optimizer = torch.optim.AdamW(
        member.trainable, betas=(0.9, 0.99), weight_decay=settings.weight_decay, fused=True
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
        norm = torch.nn.utils.clip_grad_norm_(member.trainable, LARGEST_GRADIENT, foreach=True)
        if (loss + norm).isfinite():
            optimizer.step()
        elif (failures := failures + 1) >= min(BAD_STEPS, steps):
            raise RunError(
                f"the surrogate's loss or gradient was not finite in {failures} steps; "
                "check the network for nan, or lower surrogate.step_size"
            )
        optimizer.zero_grad()
    member.eval().requires_grad_(False)
