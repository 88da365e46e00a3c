"""The distributions that a surrogate returns."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple, Self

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


def marginal(loc: Tensor, root: Tensor, kept: list[int]) -> tuple[Tensor, Tensor]:
    """The mean (N, P) and Cholesky factor (N, P, P) of a normal, cut to the columns `kept`."""
    if kept == list(range(size := len(kept))):
        return loc[:, :size], root[:, :size, :size]
    rows = root[:, kept].double()
    return loc[:, kept], torch.linalg.cholesky_ex(rows @ rows.mT)[0].to(root)


class Columns(NamedTuple):
    names: tuple[str, ...]
    centre: Tensor  # (P,) typical values
    spread: Tensor
    ceilings: Mapping[str, float]  # for properties that are capped in a blocked sample


class Prediction(MultivariateNormal):
    """A normal that knows its columns, and whose support carries their typical values.

    Autoguides work in the coordinates that a support gives them, so with this one their step
    sizes suit properties in any units.
    """

    def __init__(self, loc: Tensor, scale_tril: Tensor, columns: Columns) -> None:
        self.names, self._columns = columns.names, columns
        super().__init__(loc, scale_tril=scale_tril, validate_args=False)

    @property
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return _RealInUnits(self._columns.centre, self._columns.spread)

    @property
    def stddev(self) -> Tensor:
        return deviations(self.scale_tril)

    def without_caps(self) -> Self:
        """With caps such as 1e9 brought down near the other labels, whose scatter they drown."""
        ceilings = self._columns.ceilings
        if not ceilings:
            return self
        limits = self.loc.new_tensor([ceilings.get(name, torch.inf) for name in self.names])
        shrinking = (limits / self.loc.detach().abs()).clamp(max=1)
        root = shrinking[..., None] * self.scale_tril
        return type(self)(shrinking * self.loc, root, self._columns._replace(ceilings={}))

    def corrected(self, offset: Tensor, width: Tensor) -> Self:
        """Moved by `offset` (..., P), and with its deviations times `width` (..., P)."""
        root = width.to(self.loc)[..., None] * self.scale_tril
        return type(self)(self.loc + offset.to(self.loc), root, self._columns)

    def widened_to(self, floor: Tensor) -> Self:
        """With deviations of at least `floor` (..., P), and the same correlations."""
        growth = (floor.to(self.loc) / self.stddev).clamp(min=1)
        return type(self)(self.loc, growth[..., None] * self.scale_tril, self._columns)

    def expand(self, batch_shape: Sequence[int], _instance: object = None) -> Self:
        return type(self)(self.loc.expand(*batch_shape, -1), self.scale_tril, self._columns)


def without_caps(prediction: TorchDistribution) -> TorchDistribution:
    """What a search should measure its scales on."""
    return prediction.without_caps() if isinstance(prediction, Prediction) else prediction


class Unflattened(TorchDistribution):
    """A distribution with batch shape (N,) on the device `home`, seen with another batch shape of
    the same size, and from another `device`."""

    arg_constraints: ClassVar[dict] = {}

    def __init__(
        self,
        flat: Distribution,
        batch_shape: torch.Size,
        names: tuple[str, ...],
        device: torch.device,
        home: torch.device,
    ) -> None:
        self.flat, self.has_rsample, self.names = flat, flat.has_rsample, names
        self._device, self._home = device, home
        super().__init__(batch_shape, flat.event_shape, validate_args=False)

    @property
    def support(self) -> constraints.Constraint | None:  # type: ignore[override]
        return self.flat.support

    @property
    def mean(self) -> Tensor:
        return self._seen(self.flat.mean)

    @property
    def variance(self) -> Tensor:
        return self._seen(self.flat.variance)

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return self._seen(self.flat.sample(torch.Size(sample_shape)), sample_shape)

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return self._seen(self.flat.rsample(torch.Size(sample_shape)), sample_shape)

    def log_prob(self, value: Tensor) -> Tensor:
        shape = torch.broadcast_shapes(value.shape, self.shape())
        lead = shape[: len(shape) - len(self.shape())]
        rows = value.to(self._home).expand(shape).reshape(*lead, -1, *self.event_shape)
        return self.flat.log_prob(rows).reshape(shape[:-1]).to(self._device)

    def _seen(self, values: Tensor, sample_shape: Sequence[int] = ()) -> Tensor:
        return values.reshape(self.shape(sample_shape)).to(self._device)
