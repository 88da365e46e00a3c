"""What running a model forwards gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.labels.record import Specimens


@dataclass(frozen=True)
class Draws:
    """N draws of a model up to its last call of the surrogate. Each has K specimens in a row."""

    microstructures: Tensor  # (N * K, *shape), uint8
    sites: dict[str, Tensor]  # (N, ...) each
    inputs: dict[str, Tensor] = field(default_factory=dict)  # the simulator's others, (N * K,) each

    def specimens(self, seeds: np.ndarray | None = None) -> Specimens:
        """Without `seeds` they can be predicted, but are not ready to be solved."""
        images = self.microstructures.numpy()
        inputs = {name: value.double().numpy() for name, value in self.inputs.items()}
        return Specimens(images, np.zeros(len(images), int) if seeds is None else seeds, inputs)

    def chosen(self, wanted: Tensor) -> Self:
        """The draws that a mask (N,) marks."""
        rows = wanted.repeat_interleave(len(self.microstructures) // len(wanted))
        sites = {name: value[wanted] for name, value in self.sites.items()}
        inputs = {name: value[rows] for name, value in self.inputs.items()}
        return type(self)(self.microstructures[rows], sites, inputs)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            torch.cat([part.microstructures for part in parts]),
            {name: torch.cat([part.sites[name] for part in parts]) for name in parts[0].sites},
            {name: torch.cat([part.inputs[name] for part in parts]) for name in parts[0].inputs},
        )


@dataclass(frozen=True)
class Belief:
    """What the surrogate expects of a chunk of N draws."""

    microstructures: Tensor  # (N * K, *shape), uint8
    outcome: TorchDistribution  # of what the utility is given
    log_factors: Tensor  # (N,): the model's other factors, such as a cost
    log_utility: Tensor  # (N,): a draw of the factor "utility", unless the model is plain
