"""What a model expects of its surrogate."""

from collections.abc import Callable, Iterator
from typing import Protocol

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.labels.record import Specimens


class Predictor(Protocol):
    def __call__(self, microstructures: Tensor, /, **inputs: Tensor) -> TorchDistribution:
        """(..., *shape) phase numbers -> properties, batch shape (...) and event shape (P,)."""


class Posterior(Protocol):
    """What the labels say of the simulator, and what they leave open."""

    @property
    def predictive(self) -> Predictor:
        """Its variance is both the scatter that remains, and the epistemic variance."""

    def draw(self) -> Predictor:
        """One plausible simulator, the same at every call. It has no epistemic variance."""

    @property
    def log_success(self) -> Callable[..., Tensor] | None:
        """A predictor's arguments -> (...), the log of the chance that a label comes of them.

        None if nothing has failed.
        """


def predictions(
    surrogate: Predictor, specimens: Specimens, chunk: int
) -> Iterator[TorchDistribution]:
    """The predictions for so many specimens at a time."""
    for start in range(0, len(specimens), chunk):
        part = specimens[start : start + chunk]
        inputs = {name: torch.from_numpy(column).float() for name, column in part.inputs.items()}
        yield surrogate(torch.from_numpy(part.microstructures).float(), **inputs)
