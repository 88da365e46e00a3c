"""The specimens that some settings make, and the distribution of a table of their measurements."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import torch
from pyro.distributions import Chi2, MultivariateNormal, TorchDistribution, constraints
from torch import Tensor

from smo_pyro.calibration.tails import Tails, with_light_tails


@dataclass(frozen=True, eq=False)
class Warp:
    """asinh(value / knee): the logarithm of a large value, and linear in a small one."""

    knee: Tensor
    """(P,)"""
    typical: Tensor
    """(P,): the value at which an instrument's error is converted."""

    def __call__(self, values: Tensor) -> Tensor:
        return torch.asinh(values / self.knee)

    def inverse(self, warped: Tensor) -> Tensor:
        return self.knee * torch.sinh(warped)

    def slope(self, values: Tensor) -> Tensor:
        return 1 / torch.hypot(values, self.knee)


@dataclass(frozen=True, eq=False)
class Population:
    """Properties that are normal once warped, with a mean and a scatter known only from labels."""

    warp: Warp
    mean: Tensor
    """(..., P)"""
    epistemic: Tensor
    """(..., P, P): the covariance of the mean's error."""
    scatter: Tensor
    """(..., P, P): the covariance from specimen to specimen."""
    degrees: Tensor
    """(...): the scatter is known as well as from so many labels at these very settings."""
    tails: Tails

    def table(self, specimens: int, error: Tensor | float = 0.0) -> "MeasuredTable":
        """The distribution of a table (specimens, P) of measurements, in their own units.

        Args:
            specimens: The number of rows.
            error: (..., P) standard deviations of the instrument, in the same units.
        """
        typical, slope = self.warp.typical, self.warp.slope(self.warp.typical)
        variance = (error * slope).square()
        # The warp is curved, so an error that is even in the units shifts the warped mean.
        mean = self.mean - variance * typical * slope / 2
        scatter = self.scatter + variance.diag_embed()
        tails = self.tails.diluted(_diagonal(self.scatter) / _diagonal(scatter))
        return MeasuredTable(replace(self, mean=mean, scatter=scatter, tails=tails), specimens)


class MeasuredTable(TorchDistribution):
    """Rows from one population, whose true mean and scatter are integrated out.

    The mean's error is normal, and the scatter's is inverse Wishart. Both are the same for all
    rows, so more rows never tell more than the labels allow. Where specimens have long tails,
    the density is that of their pseudo-observations, whose scatter counts for less. NaN is a gap.
    """

    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {}  # type: ignore[misc]
    support = constraints.independent(constraints.real, 2)

    def __init__(self, population: Population, specimens: int) -> None:
        self.population = population
        shape = torch.Size([specimens, population.mean.shape[-1]])
        super().__init__(population.mean.shape[:-1], shape, validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        population, value = self.population, value.double()
        present = ~value.isnan().reshape(-1, *self.event_shape).any(0)
        filled, degrees = value.nan_to_num(), population.degrees.clamp(min=value.shape[-1] + 3)
        total = (population.warp.slope(filled).log() * present).sum((-2, -1))
        warped = with_light_tails(population.warp(filled).where(present, torch.nan))
        mean, epistemic, tails = population.mean, population.epistemic, population.tails
        # Rows with the same gaps form a group, and each group corrects the mean for the next.
        for columns in present[present.any(1)].unique(dim=0):
            rows = warped[..., (present == columns).all(1), :][..., columns]
            count, centre = rows.shape[-2], rows.mean(-2)
            deviations = rows - centre[..., None, :]
            expected = population.scatter[..., columns, :][..., columns]
            log_density, scatter = _about_their_centre(deviations, expected, degrees)
            shared = epistemic[..., columns, :]
            covariance = shared[..., columns] + scatter / count
            # Where the rows scatter more than expected, a long tail has also moved their centre.
            excess = _excess(deviations, expected, degrees, tails.heaviness)
            pull = tails.coupling[..., columns] * excess
            miss = centre - mean[..., columns] - pull * _diagonal(covariance).sqrt()
            root = torch.linalg.cholesky(covariance)
            miss = _solve(root, miss[..., None])
            total = total + log_density / tails.heaviness - _half_log_determinant(root)
            total = total - (miss.square() + math.log(2 * math.pi * count)).sum((-2, -1)) / 2
            gain = _solve(root, shared).mT
            mean, epistemic = mean + (gain @ miss)[..., 0], epistemic - gain @ gain.mT
        return total

    def sample(self, sample_shape: tuple[int, ...] = ()) -> Tensor:  # type: ignore[override]
        population, (specimens, size) = self.population, self.event_shape
        batch = self._extended_shape(sample_shape)[:-2]
        mean = MultivariateNormal(population.mean, population.epistemic).sample(sample_shape)
        # Normal rows stand in for those with tails, so their scatter is drawn from a wider range.
        heaviness = population.tails.heaviness
        degrees = 1 / (heaviness / population.degrees + (heaviness - 1) / specimens)
        degrees = degrees.clamp(min=size + 3).expand(batch)[..., None]
        # Bartlett's triangle is the root of a Wishart draw, by which the scatter is divided.
        triangle = torch.randn(*batch, size, size, dtype=torch.float64).tril(-1)
        triangle = triangle + Chi2(degrees - torch.arange(size)).sample().sqrt().diag_embed()
        normals = torch.randn(*batch, size, specimens, dtype=torch.float64)
        standard = torch.linalg.solve_triangular(triangle.mT, normals, upper=True)
        root = torch.linalg.cholesky(_wishart_scale(population.scatter, degrees[..., 0]))
        return population.warp.inverse(mean[..., None, :] + (root @ standard).mT)


def _about_their_centre(
    deviations: Tensor, scatter: Tensor, degrees: Tensor
) -> tuple[Tensor, Tensor]:
    """The log density of rows' deviations (..., N, P), and the scatter's mean given them."""
    count, size = deviations.shape[-2:]
    before, later = _wishart_scale(scatter, degrees), degrees + count - 1
    after = before + deviations.mT @ deviations

    def log_normaliser(squares: Tensor, degrees: Tensor) -> Tensor:
        half_log_determinant = _half_log_determinant(torch.linalg.cholesky(squares))
        return torch.mvlgamma(degrees / 2, size) - degrees * half_log_determinant

    log_density = log_normaliser(after, later) - log_normaliser(before, degrees)
    log_density = log_density - (count - 1) * size * math.log(math.pi) / 2
    return log_density, after / (later - size - 1)[..., None, None]


def _wishart_scale(scatter: Tensor, degrees: Tensor) -> Tensor:
    """That of an inverse Wishart whose log determinant is centred on the scatter's."""
    return (degrees - (scatter.shape[-1] - 1) / 2)[..., None, None] * scatter


def _excess(
    deviations: Tensor, scatter: Tensor, degrees: Tensor, heaviness: float
) -> Tensor | float:
    """(..., P): by how many standard deviations the rows' log variance exceeds its expectation."""
    freedom = deviations.shape[-2] - 1
    if freedom < 2:
        return 0.0
    ratio = deviations.square().sum(-2) / (freedom * _diagonal(scatter))
    spread = (heaviness * (2 / freedom + 2 / degrees[..., None])).sqrt()
    return (((ratio + 1e-30).log() + 1 / freedom) / spread).clamp(-3, 3)


def _diagonal(matrix: Tensor) -> Tensor:
    return matrix.diagonal(dim1=-2, dim2=-1)


def _solve(root: Tensor, right: Tensor) -> Tensor:
    return torch.linalg.solve_triangular(root, right, upper=False)


def _half_log_determinant(root: Tensor) -> Tensor:
    return _diagonal(root).log().sum(-1)
