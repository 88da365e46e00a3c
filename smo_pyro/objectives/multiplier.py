"""Climbing under a constraint, by the exponential method of multipliers.

A fixed penalty on a noisy constraint would end well inside or outside its limit.
"""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

SOFTNESS = 0.3  # the slack over which the constraint's pull changes by a factor of e
STRONGEST_PULL = 3.0  # one much larger gradient would shrink all of Adam's later steps
CORRECTION_STEP, LARGEST_CORRECTION = 0.1, 1.5  # of the multiplier's logarithm
MEASURED_EVERY = 8  # steps


class Multiplier:
    """The Lagrange multiplier of one search, whose parameters `leaves` returns.

    At a constrained optimum the two gradients cancel, so the ratio of their lengths is a guess
    in any units. A slack that persists corrects it.
    """

    def __init__(self, leaves: Callable[[], Sequence[Tensor]]) -> None:
        self._leaves, self._steps = leaves, 0
        self._log_ratio: float | None = None
        self._log_correction = 0.0

    def lagrangian(self, merit: Tensor, slack: Tensor) -> Tensor:
        """What a step climbs. `slack` is in standard deviations, and negative if violated."""
        if slack.requires_grad and merit.requires_grad:
            self._learn(merit, slack)
        fixed, ratio = slack.detach(), math.exp(self._log_ratio or 0.0)
        pull = (self._log_correction - fixed / SOFTNESS).clamp(-30, 30).exp()
        climbed = (merit + ratio * pull * slack) / (pull / STRONGEST_PULL).clamp(min=1)
        level = merit.detach() + ratio * fixed.clamp(max=0)
        return (level + (climbed - climbed.detach())).to(merit)

    def _learn(self, merit: Tensor, slack: Tensor) -> None:
        if self._steps % MEASURED_EVERY == 0:
            measured = float((self._steepness(merit) / self._steepness(slack)).log())
            if math.isfinite(measured):
                earlier = measured if self._log_ratio is None else self._log_ratio
                self._log_ratio = (earlier + measured) / 2
        self._steps += 1
        violation = float(-slack.detach().mean().nan_to_num().clamp(-1, 1))
        moved = self._log_correction + CORRECTION_STEP * violation
        self._log_correction = min(max(moved, -LARGEST_CORRECTION), LARGEST_CORRECTION)

    def _steepness(self, value: Tensor) -> Tensor:
        slopes = torch.autograd.grad(
            value.sum(), self._leaves(), retain_graph=True, materialize_grads=True
        )
        return torch.cat([slope.flatten() for slope in slopes]).double().norm()
