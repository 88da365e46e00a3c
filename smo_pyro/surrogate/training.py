"""Gradient descent on one member of the ensemble."""

from typing import Any

import torch
from tqdm import trange

from smo_pyro.errors import RunError
from smo_pyro.settings import Surrogate
from smo_pyro.surrogate.examples import Examples

FEWEST_STEPS = 300
PASSES = 3
WARM_UP = 20
LARGEST_GRADIENT = 5.0
BAD_STEPS = 10


def train(member: Any, examples: Examples, settings: Surrogate, device: torch.device) -> None:
    """Continue from the member's current weights, and leave it frozen."""
    member.prepare(examples)
    if not member.trainable:
        return
    for weight in member.trainable:
        weight.requires_grad_(True)
    member.train()
    optimizer = torch.optim.AdamW(
        member.trainable, betas=(0.9, 0.99), weight_decay=settings.weight_decay, fused=True
    )
    steps = settings.steps or max(FEWEST_STEPS, PASSES * len(examples) // settings.batch_size)
    failures = 0
    for step in trange(steps, desc="training", leave=False, disable=None):
        share = min((step + 1) / WARM_UP, 1, 2 * (1 - step / steps))
        optimizer.param_groups[0]["lr"] = share * settings.step_size
        batch = examples.minibatch(settings.batch_size)
        loss = member.loss(batch.to(device))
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
    member.eval().requires_grad_(False).polish(examples)
