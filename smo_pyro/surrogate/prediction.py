"""The distributions that a surrogate returns."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import torch
from pyro.distributions import MultivariateNormal, TorchDistribution
from torch import Tensor
from torch.distributions import AffineTransform, Distribution, biject_to, constraints, transform_to


class _RealInUnits(constraints.Constraint):
    """All real vectors, reached from unit scale by an affine map."""

    event_dim = 1

    def __init__(self, centre: Tensor, spread: Tensor) -> None:
        self.centre, self.spread = centre, spread

    def check(self, value: Tensor) -> Tensor:
        return ~value.isnan().any(-1)


@biject_to.register(_RealInUnits)
@transform_to.register(_RealInUnits)
def _from_unit_scale(support: _RealInUnits) -> AffineTransform:
    return AffineTransform(support.centre, support.spread, event_dim=1)


def deviations(scale_tril: Tensor) -> Tensor:
    """(..., P, P) -> (..., P). In SI units, the squares can leave single precision's range."""
    return scale_tril.double().norm(dim=-1).to(scale_tril.dtype)


class Prediction(MultivariateNormal):
    """A normal whose support carries the properties' typical values.

    Autoguides work in the coordinates that a support gives them, so with this one their step
    sizes suit properties in any units.
    """

    def __init__(self, loc: Tensor, scale_tril: Tensor, centre: Tensor, spread: Tensor) -> None:
        self._units = _RealInUnits(centre, spread)
        super().__init__(loc, scale_tril=scale_tril, validate_args=False)

    @property
    def support(self) -> Any:  # type: ignore[override]
        return self._units

    @property
    def stddev(self) -> Tensor:
        return deviations(self.scale_tril)

    def adjusted(self, shift: Tensor, deviation: Tensor) -> Self:
        """Moved by `shift` (P,), and widened where narrower than `deviation` (P,)."""
        growth = (deviation.to(self.loc) / self.stddev).clamp(min=1)
        root = growth[..., None] * self.scale_tril
        return type(self)(
            self.loc + shift.to(self.loc), root, self._units.centre, self._units.spread
        )

    def expand(self, batch_shape: Any, _instance: Any = None) -> Self:
        loc = self.loc.expand(*batch_shape, -1)
        return type(self)(loc, self.scale_tril, self._units.centre, self._units.spread)


class Unflattened(TorchDistribution):
    """A distribution with batch shape (N,), seen with another batch shape of the same size."""

    arg_constraints: ClassVar[dict] = {}

    def __init__(self, flat: Distribution, batch_shape: torch.Size) -> None:
        self.flat, self.has_rsample = flat, flat.has_rsample
        super().__init__(batch_shape, flat.event_shape, validate_args=False)

    @property
    def support(self) -> Any:  # type: ignore[override]
        return self.flat.support

    @property
    def mean(self) -> Tensor:
        return self.flat.mean.reshape(self.shape())

    @property
    def variance(self) -> Tensor:
        return self.flat.variance.reshape(self.shape())

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return self.flat.sample(torch.Size(sample_shape)).reshape(self.shape(sample_shape))

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return self.flat.rsample(torch.Size(sample_shape)).reshape(self.shape(sample_shape))

    def log_prob(self, value: Tensor) -> Tensor:
        shape = torch.broadcast_shapes(value.shape, self.shape())
        lead = shape[: len(shape) - len(self.shape())]
        rows = value.expand(shape).reshape(*lead, -1, *self.event_shape)
        return self.flat.log_prob(rows).reshape(shape[:-1])
