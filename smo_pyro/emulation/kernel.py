"""What a Gaussian process believes of a function before it has seen any value."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

WAVES = 256  # in a draw from the prior
# The centre and the spread of each logarithm's prior, for values of unit variance.
SLOPE, LENGTH, SIZE, BEND = (-0.5, 1.5), (0.0, 0.7), (-1.3, 1.2), (-0.3, 1.0)
RATIO, CORRELATION = (0.0, 0.7), (2.0, 2.0)

type Function = Callable[[Tensor], Tensor]
"""Points (..., M, D) -> values (..., M)."""


@dataclass(frozen=True, eq=False)
class Kernel:
    """1 + linear + (size^2 + bend^2 linear) Matérn 5/2, over points from about 0 to 1.

    That is a plane, a smooth departure from it, and slopes that change from place to place, as
    where one setting acts only once another is high.
    """

    logs: Tensor
    """(..., 2 D + 2): the logarithms of D slopes' spreads, D lengths, the size and the bend."""

    @staticmethod
    def prior(size: int) -> list[tuple[float, float]]:
        """The mean and the standard deviation of each of `logs`, for `size` dimensions."""
        length = (LENGTH[0] + math.log(size / 3) / 2, LENGTH[1])  # distances grow with the size
        return [*[SLOPE] * size, *[length] * size, SIZE, BEND]

    def __call__(self, left: Tensor, right: Tensor) -> Tensor:
        """(..., N, D) and (..., M, D) -> (..., N, M)."""
        return 1 + self.variation(left, right)

    def variation(self, left: Tensor, right: Tensor) -> Tensor:
        """The covariance without that of the constant."""
        slopes, lengths, size, bend = self._parts()
        left, right = left - 0.5, right - 0.5
        linear = (left * slopes.square()) @ right.mT
        matern = _matern(_squared_distances(left / lengths, right / lengths))
        return linear + (size.square() + bend.square() * linear) * matern

    def variance(self, points: Tensor) -> Tensor:
        """(..., M, D) -> (..., M)."""
        slopes, _, size, bend = self._parts()
        linear = ((points - 0.5) * slopes).square().sum(-1, keepdim=True)
        return (1 + size.square() + (1 + bend.square()) * linear)[..., 0]

    def draws(self, count: int) -> Function:
        """Functions from the prior. Their values are (count, ..., M)."""
        constant, variation = self.normals(count, 1), self.variation_draws(count)
        return lambda points: constant + variation(points)

    def variation_draws(self, count: int) -> Function:
        """Sums of random waves (Rahimi and Recht 2007), without the constant."""
        slopes, lengths, size, bend = self._parts()
        dimensions = slopes.shape[-1]
        # A Matérn's spectrum is Student's t. Its rare short waves are what many values leave
        # unknown, so the chi-squared that scales them is spread over decades, and weighted.
        chi_squared = torch.logspace(-1.7, 1.3, WAVES).to(self.logs)
        weights = (2.5 * chi_squared.log() - chi_squared / 2).softmax(0)
        frequencies = self.normals(1, dimensions, WAVES)[0] * (5 / chi_squared).sqrt() / lengths.mT
        phases = 2 * math.pi * torch.rand(WAVES).to(self.logs)
        amplitudes = self.normals(count, WAVES, 1 + dimensions) * (2 * weights[:, None]).sqrt()
        plane = self.normals(count, 1, dimensions)

        def values(points: Tensor) -> Tensor:
            waves = (points @ frequencies + phases).cos()
            smooth = torch.einsum("...mw,...wd->...md", waves, amplitudes)
            gradient = slopes * (plane + bend * smooth[..., 1:])
            return size[..., 0] * smooth[..., 0] + (gradient * (points - 0.5)).sum(-1)

        return values

    def normals(self, count: int, *shape: int) -> Tensor:
        return torch.randn(count, *self.logs.shape[:-1], *shape).to(self.logs)

    def _parts(self) -> tuple[Tensor, ...]:
        """Slopes and lengths (..., 1, D), and size and bend (..., 1, 1)."""
        size = self.logs.shape[-1] // 2 - 1
        return self.logs.exp()[..., None, :].split([size, size, 1, 1], -1)


@dataclass(frozen=True, eq=False)
class TwoFidelityKernel:
    """Of the true function and an approximate one, such as a measurement and a solve.

    A point's last column is 1 for an approximate value, and 0 for a true one. Each function has a
    constant of its own, and their correlation is learnt. So a good approximation counts nearly as
    much as the truth, and a poor one is ignored.
    """

    logs: Tensor
    """(..., 2 D + 4): a `Kernel`'s, the log ratio of the two sizes, and the correlation's logit."""

    @staticmethod
    def prior(size: int) -> list[tuple[float, float]]:
        return [*Kernel.prior(size), RATIO, CORRELATION]

    @property
    def correlation(self) -> Tensor:
        return self.logs[..., -1].sigmoid()

    def __call__(self, left: Tensor, right: Tensor) -> Tensor:
        variation = self._shared.variation(left[..., :-1], right[..., :-1])
        if not (left[..., -1].any() or right[..., -1].any()):
            return 1 + variation
        is_alike = left[..., -1:] == right[..., -1:].mT
        return is_alike + (self._loadings(left) @ self._loadings(right).mT) * variation

    def variance(self, points: Tensor) -> Tensor:
        variation = self._shared.variance(points[..., :-1]) - 1
        return 1 + self._loadings(points).square().sum(-1) * variation

    def draws(self, count: int) -> Function:
        true, departure = (self._shared.variation_draws(count) for _ in range(2))
        constants = self._shared.normals(count, 2)

        def values(points: Tensor) -> Tensor:
            places, is_approximate = points[..., :-1], points[..., -1] > 0
            if not is_approximate.any():
                return constants[..., :1] + true(places)
            constant = torch.where(is_approximate, constants[..., 1:], constants[..., :1])
            both = torch.stack([true(places), departure(places)], -1)
            return constant + (self._loadings(points) * both).sum(-1)

        return values

    @property
    def _shared(self) -> Kernel:
        return Kernel(self.logs[..., :-2])

    def _loadings(self, points: Tensor) -> Tensor:
        """(..., M, 2): how much of the true function, and of an independent one, a value holds."""
        correlation, ratio = self.correlation, self.logs[..., -2:-1].exp()
        approximate = ratio * torch.stack([correlation, (1 - correlation.square()).sqrt()], -1)
        true = points.new_tensor([1.0, 0.0])
        return torch.where(points[..., -1:] > 0, approximate[..., None, :], true)


def _squared_distances(left: Tensor, right: Tensor) -> Tensor:
    lengths = left.square().sum(-1)[..., None] + right.square().sum(-1)[..., None, :]
    return lengths + (-2 * left) @ right.mT


def _matern(squares: Tensor) -> Tensor:
    with torch.no_grad():
        reach = (5 * squares).clamp_(min=0).sqrt_()
        decay = reach.neg().exp_()
        near = (1 + reach).mul_(decay)
        value = torch.addcmul(near, squares, decay, value=5 / 3)
    if not squares.requires_grad:
        return value
    # The slope in closed form is finite at distance zero, and halves the cost of a fit.
    return torch.addcmul(value, near, squares - squares.detach(), value=-5 / 6)
