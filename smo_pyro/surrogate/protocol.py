"""What a model expects of its surrogate."""

from typing import Protocol

from pyro.distributions import TorchDistribution
from torch import Tensor


class Predictor(Protocol):
    def __call__(self, microstructures: Tensor, /) -> TorchDistribution:
        """(..., *shape) phase numbers -> properties, batch shape (...) and event shape (P,)."""
