"""What a model expects of its surrogate."""

from collections.abc import Iterator
from typing import Protocol

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.labels.record import Specimens


class Predictor(Protocol):
    def __call__(self, microstructures: Tensor, /, **inputs: Tensor) -> TorchDistribution:
        """(..., *shape) phase numbers -> properties, batch shape (...) and event shape (P,)."""


def predictions(
    surrogate: Predictor, specimens: Specimens, chunk: int
) -> Iterator[TorchDistribution]:
    """The predictions for so many specimens at a time."""
    for start in range(0, len(specimens), chunk):
        part = specimens[start : start + chunk]
        inputs = {name: torch.from_numpy(column).float() for name, column in part.inputs.items()}
        yield surrogate(torch.from_numpy(part.microstructures).float(), **inputs)
