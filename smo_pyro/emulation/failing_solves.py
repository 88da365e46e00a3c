"""For which microstructures the simulator fails."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional

from smo_pyro.emulation.feasibility import Feasibility
from smo_pyro.labels.record import Specimens
from smo_pyro.surrogate.inputs import flattened
from smo_pyro.surrogate.networks import encode
from smo_pyro.surrogate.patterns import patterns

COARSENING = 4  # pixels along each side of a coarse cell
CHUNK = 32


@dataclass(frozen=True, eq=False)
class FailingSolves:
    """It goes by fractions, interfaces and feature sizes, and so serves any kind of network."""

    feasibility: Feasibility
    shape: tuple[int, ...]
    phases: int
    inputs: tuple[str, ...]
    low: Tensor
    extent: Tensor
    """With `low`, the range of each feature among the solves."""

    @classmethod
    def fitted(cls, solved: Specimens, failed: Specimens, phases: int) -> Self | None:
        """None if nothing failed."""
        if not len(failed):
            return None
        tried = Specimens.joined([solved, failed])
        shape, names = tried.microstructures.shape[1:], tuple(tried.inputs)
        rows = []
        for start in range(0, len(tried), CHUNK):
            part = tried[start : start + CHUNK]
            images = torch.from_numpy(part.microstructures).float()
            rows.append(_features(images, part.inputs, shape, phases, names))
        features = torch.cat(rows)
        low, high = features.aminmax(dim=0)
        extent = torch.where(high > low, high - low, 1)
        succeeded = torch.arange(len(tried)) < len(solved)
        feasibility = Feasibility.fitted((features - low) / extent, succeeded)
        assert feasibility is not None
        return cls(feasibility, shape, phases, names, low, extent)

    def __call__(self, microstructures: Tensor, /, **inputs: Tensor) -> Tensor:
        """(..., *shape) -> (...): the log of the chance that a solve succeeds."""
        features = _features(microstructures, inputs, self.shape, self.phases, self.inputs)
        return self.feasibility.log_chance(
            (features - self.low.to(features)) / self.extent.to(features)
        )


def _features(
    microstructures: Tensor,
    inputs: Mapping[str, object],
    shape: tuple[int, ...],
    phases: int,
    names: tuple[str, ...],
) -> Tensor:
    batch, images, numbers = flattened(microstructures, shape, inputs, names)
    fine = encode(images, phases)
    cells = [max(1, side // COARSENING) for side in shape]
    contrast = functional.interpolate(fine, cells, mode="area").square().flatten(2).mean(2)
    fractions_and_interfaces = patterns(fine)[:, : (phases - 1) * (1 + len(shape))]
    return torch.cat([fractions_and_interfaces, contrast, numbers], 1).reshape(*batch, -1)
