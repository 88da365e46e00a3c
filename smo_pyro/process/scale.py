"""From `phi` to each setting's number, one setting at a time, and back."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from smo_pyro.process.setting import Setting, scale_ends

SPAN = 6.0  # of a linear `phi` across a range, which suits the M-step's default step size
LARGEST_LOGIT = 6.0  # a step can still bring a setting back from here


class Link(NamedTuple):
    """How an entry of `phi` gives a position from 0 to 1 in its setting's range."""

    position: Callable[[Tensor], Tensor]
    phi: Callable[[Tensor], Tensor]
    largest: float
    """The size of the entries that a design may have."""


def _linear_position(phi: Tensor) -> Tensor:
    return (0.5 + phi / SPAN).clamp(0, 1)


def _linear_phi(position: Tensor) -> Tensor:
    return SPAN * (position - 0.5)


def _logit(position: Tensor) -> Tensor:
    """The ends of a range lie at infinite `phi`, so positions stop just short of them."""
    return position.logit(eps=1e-7)


LINEAR = Link(_linear_position, _linear_phi, SPAN / 2)
"""For an emulator, which can put a design on the very end of a range."""
LOGISTIC = Link(torch.sigmoid, _logit, LARGEST_LOGIT)
"""For a process with a gradient, which then has one at every `phi`."""


class Scale:
    """Numbers (..., S) in the settings' own units <-> positions (..., S), in float64."""

    def __init__(self, settings: Mapping[str, Setting]) -> None:
        ends = torch.tensor([scale_ends(one) for one in settings.values()], dtype=torch.float64)
        self._start, self._length = ends[:, 0], ends[:, 1] - ends[:, 0]
        self._is_log = torch.tensor([one.log for one in settings.values()])

    def numbers(self, positions: Tensor) -> Tensor:
        scaled = self._start + self._length * positions
        return torch.where(self._is_log, (scaled * self._is_log).exp(), scaled)

    def positions(self, numbers: Tensor) -> Tensor:
        scaled = torch.where(self._is_log, numbers.clamp(min=1e-300).log(), numbers)
        return (scaled - self._start) / self._length.clamp(min=1e-300)
