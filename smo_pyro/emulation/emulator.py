"""The posterior of the properties at any settings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from smo_pyro.emulation.feasibility import Feasibility
from smo_pyro.emulation.quantity import Column, Quantity
from smo_pyro.emulation.regression import Moments
from smo_pyro.emulation.scale import Scale
from smo_pyro.surrogate.prediction import Columns, Prediction

PRIOR_ROWS = 8  # the weight of "uncorrelated"
RECENT_ROWS = 96  # the newest lie nearest the design, so they give the correlation there
LEAST_EIGENVALUE = 0.01


@dataclass(frozen=True, eq=False)
class Emulator:
    """A `Posterior` whose "microstructures" (..., 1, F) are the features of settings.

    It takes the place of the surrogate in a model, as do its draws.
    """

    quantities: Mapping[str, Quantity]
    correlation_root: Tensor
    """(P, P), of the properties of one specimen."""
    stages: Sequence[Feasibility]
    """Of each stage that has ever failed, such as the call and the solve."""
    input_scale: Scale
    """Of the simulator's inputs, such as material constants, which count as further settings."""
    drawn: Sequence[Moments] = ()
    """What `draws` has made of each quantity."""

    @classmethod
    def of(
        cls,
        quantities: Mapping[str, Quantity],
        columns: Mapping[str, Column],
        stages: Sequence[Feasibility | None],
        input_scale: Scale | None = None,
    ) -> Self:
        """`columns` are what the quantities were fitted to. Their rows are the same specimens."""
        errors = [
            quantities[name].errors(column)[1].masked_fill(column.is_approximate, torch.nan)
            for name, column in columns.items()
        ]
        root = _correlation_root(torch.stack(errors, 1))
        failing = [stage for stage in stages if stage is not None]
        return cls(quantities, root, failing, input_scale or Scale.of(input_table({}, 1)))

    @property
    def predictive(self) -> Self:
        """It holds the scatter of the process, and the epistemic variance."""
        return replace(self, drawn=()) if self.drawn else self

    def draw(self) -> Self:
        """One plausible process, with its scatter alone."""
        return self.draws(1)

    def draws(self, count: int) -> Self:
        """So many plausible processes. What they predict has the leading dimension `count`."""
        drawn = [quantity.regression.draws(count) for quantity in self.quantities.values()]
        return replace(self, drawn=drawn)

    @property
    def log_success(self) -> Callable[..., Tensor] | None:
        """Settings (..., 1, F) -> (...). It is None if nothing has failed."""
        if not self.stages:
            return None
        return lambda settings, /, **_: self.log_chance(settings[..., 0, :])

    def log_chance(self, features: Tensor) -> Tensor:
        """(..., F) -> (...): the log of the chance that all stages succeed."""
        chances = (stage.log_chance(features) for stage in self.stages)
        return sum(chances, features.new_zeros(features.shape[:-1]))

    def __call__(self, settings: Tensor, /, **inputs: Tensor) -> Prediction:
        """(..., 1, F) -> batch shape (...). It serves one draw, or the predictive."""
        batch = settings.shape[:-2]
        features = features_of(settings, inputs, self.input_scale)
        if (features == features[0]).all():  # as for all draws of a design without scatter
            features = features.mean(0, keepdim=True)
        mean, root = self._normal(features)
        mean, root = mean.reshape(len(features), -1), root.reshape(len(features), *root.shape[-2:])
        if len(features) > 1:
            mean, root = mean.unflatten(0, batch), root.unflatten(0, batch)
        else:
            mean, root = mean[0].expand(*batch, -1), root[0]
        return self._prediction(mean, root, settings.device)

    def at(self, features: Tensor) -> Prediction:
        """(M, F) -> batch shape (M,), or (draws, M). Each draw may have features of its own."""
        return self._prediction(*self._normal(features), features.device)

    def specimens(self, features: Tensor, normals: Tensor) -> Tensor:
        """(..., M, N, P): the properties that standard normals (N, P) stand for.

        Unlike those of the normal from `at`, they keep the skew of a positive property.
        """
        points, correlated = _as_true(features), normals.double() @ self.correlation_root.T
        columns = []
        parts = self.quantities.values(), self._moments, correlated.T
        for quantity, moments, normal in zip(*parts, strict=True):
            mean, variance = moments(points)
            standard = mean[..., None] + variance.sqrt()[..., None] * normal
            columns.append(quantity.scale.values(standard))
        return torch.stack(columns, -1)

    @property
    def _moments(self) -> Sequence[Moments]:
        return self.drawn or [one.regression.predict for one in self.quantities.values()]

    def _normal(self, features: Tensor) -> tuple[Tensor, Tensor]:
        points, quantities = _as_true(features), self.quantities.values()
        pairs = [
            quantity.scale.moments(*moments(points))
            for quantity, moments in zip(quantities, self._moments, strict=True)
        ]
        mean, deviation = (torch.stack(part, -1) for part in zip(*pairs, strict=True))
        return mean, deviation[..., None] * self.correlation_root

    def _prediction(self, mean: Tensor, root: Tensor, device: torch.device) -> Prediction:
        quantities, one = self.quantities, mean.new_ones(())
        typical = [quantity.scale.moments(0 * one, one) for quantity in quantities.values()]
        centre, spread = torch.tensor(typical, device=device, dtype=torch.float32).T
        columns = Columns(tuple(quantities), centre, spread, {})
        return Prediction(mean.to(centre), root.to(centre), columns)


def input_table(inputs: Mapping[str, Tensor], count: int) -> Tensor:
    """(count, inputs)"""
    columns = [inputs[name].reshape(count, 1).cpu().double() for name in sorted(inputs)]
    return torch.cat([torch.empty(count, 0, dtype=torch.float64, device="cpu"), *columns], 1)


def features_of(settings: Tensor, inputs: Mapping[str, Tensor], input_scale: Scale) -> Tensor:
    """(N, F + inputs). Inputs get the spread of a setting that is drawn evenly from its range."""
    rows = settings.reshape(-1, settings.shape[-1]).cpu().double()
    others = 0.5 + input_scale.standard(input_table(inputs, len(rows))) / 12**0.5
    return torch.cat([rows, others], 1)


def _as_true(features: Tensor) -> Tensor:
    return pad(features.double(), (0, 1))


def _correlation_root(errors: Tensor) -> Tensor:
    """From errors (N, P) with gaps. Each pair is judged by the newest rows that have both."""
    size = errors.shape[1]
    correlation = torch.eye(size, dtype=torch.float64)
    for first, second in torch.tril_indices(size, size, -1).T:
        pair = errors[:, [first, second]]
        pair = pair[pair.isfinite().all(1)][-RECENT_ROWS:]
        pair = pair / pair.square().mean(0).sqrt().clamp(min=1e-12)
        shrunk = pair.prod(1).sum() / (len(pair) + PRIOR_ROWS)
        correlation[first, second] = correlation[second, first] = shrunk
    # Pairs from different rows may contradict each other.
    eigenvalues, vectors = torch.linalg.eigh(correlation)
    covariance = vectors * eigenvalues.clamp(min=LEAST_EIGENVALUE) @ vectors.T
    return torch.linalg.cholesky(covariance) / covariance.diagonal().sqrt()[:, None]
