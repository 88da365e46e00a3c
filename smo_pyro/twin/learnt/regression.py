"""A Gaussian process for each descriptor, over settings scaled to lie from 0 to 1.

Its kernel is 1 + linear + (size^2 + bend^2 linear) Matern 5/2: a plane, a smooth departure from it,
and slopes that change from place to place, as where one setting acts only once another is high. A
row of `kernels` holds the logarithms of D slopes' spreads, D lengths, the size, the bend and the
noise, for a descriptor scaled to variance 1.
"""

import math

import torch
from torch import Tensor

# The centre and the spread of each logarithm's prior.
SLOPE, LENGTH, NOISE = (-0.5, 1.5), (0.0, 0.7), (-1.5, 1.5)
SIZE, BEND = (-1.3, 1.2), (-0.3, 1.0)
STEPS, STEP_SIZE = 60, 0.15
LEFT_OUT = 1e8  # the noise of a trial that is to have no say
SMALLEST_SPREAD = 1e-3
JITTER = 1e-6


class Regression:
    """The posterior, given points (N, D), values (N, K), their relative noise (N,) and kernels.

    `noise` and `kernels` (K, 2 D + 3) may share leading dimensions, for several fits at once.
    """

    def __init__(self, points: Tensor, values: Tensor, noise: Tensor, kernels: Tensor) -> None:
        self.points, self.kernels = points, kernels
        used = (noise < LEFT_OUT)[..., None, :]
        share = used / used.sum(-1, keepdim=True).to(values)
        self.centre = (share * values.T).sum(-1, keepdim=True)
        spread = (share * (values.T - self.centre) ** 2).sum(-1, keepdim=True).sqrt()
        self.spread = spread.clamp_min(SMALLEST_SPREAD)
        scaled = used * (values.T - self.centre) / self.spread
        variances = torch.where(used, (2 * kernels[..., -1:]).exp(), 1) * noise[..., None, :]
        covariance = self._kernel(points, points) + (variances + JITTER).diag_embed()
        self.root = torch.linalg.cholesky(covariance)
        self.whitened = torch.linalg.solve_triangular(self.root, scaled[..., None], upper=False)

    @property
    def noise(self) -> Tensor:
        """(K,): the standard deviation of a trial whose relative noise is 1."""
        return self.spread[..., 0] * self.kernels[..., -1].exp()

    def predict(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """points (M, D) -> the means and standard deviations (M, K), without a picture's noise."""
        explained = self._explained(points)
        slopes, _, size, bend = self._squared_parts()
        prior = 1 + size + (1 + bend) * (slopes @ ((points - 0.5) ** 2).T)
        deviation = (prior - (explained**2).sum(-2)).clamp_min(JITTER).sqrt()
        mean = self.centre + self.spread * (explained * self.whitened).sum(-2)
        return mean.mT, (self.spread * deviation).mT

    def covariance(self, points: Tensor) -> Tensor:
        """points (M, D) -> (K, M, M), of descriptors scaled to variance 1."""
        explained = self._explained(points)
        return self._kernel(points, points) - explained.mT @ explained

    def surprise(self) -> Tensor:
        """The negative log-likelihood of all values, but for a constant."""
        return (self.whitened**2).sum() / 2 + self.root.diagonal(0, -2, -1).log().sum()

    def _explained(self, points: Tensor) -> Tensor:
        across = self._kernel(self.points, points)
        return torch.linalg.solve_triangular(self.root, across, upper=False)

    def _kernel(self, left: Tensor, right: Tensor) -> Tensor:
        """(N, D) and (M, D) -> (..., K, N, M)."""
        slopes, lengths, size, bend = self._squared_parts()
        products = ((left - 0.5)[:, None] * (right - 0.5)).movedim(-1, 0)
        squares = ((left[:, None] - right) ** 2).movedim(-1, 0)
        distance = (torch.tensordot(5 / lengths, squares, 1) + 1e-12).sqrt()
        matern = (1 + distance + distance**2 / 3) * (-distance).exp()
        linear = torch.tensordot(slopes, products, 1)
        return 1 + linear + (size[..., None] + bend[..., None] * linear) * matern

    def _squared_parts(self) -> list[Tensor]:
        return (2 * self.kernels[..., :-1]).exp().split([*[self.points.shape[-1]] * 2, 1, 1], -1)


@torch.enable_grad()
def most_probable_kernels(points: Tensor, values: Tensor, noise: Tensor) -> Tensor:
    """points (N, D), values (N, K) and noise (..., N) -> kernels (..., K, 2 D + 3)."""
    settings = points.shape[-1]
    length = (LENGTH[0] + math.log(settings / 3) / 2, LENGTH[1])  # distances grow with D
    centre, spread = points.new_tensor(
        [*[SLOPE] * settings, *[length] * settings, SIZE, BEND, NOISE]
    ).T
    kernels = centre.repeat(*noise.shape[:-1], values.shape[-1], 1).requires_grad_()
    # Adam moves each entry by itself, so that no fit sees another's trials through the search.
    optimizer = torch.optim.Adam([kernels], STEP_SIZE, betas=(0.8, 0.9))
    for step in range(STEPS):
        optimizer.param_groups[0]["lr"] = STEP_SIZE * min(1, 3 * (1 - step / STEPS))
        optimizer.zero_grad()
        prior = (((kernels - centre) / spread) ** 2).sum() / 2
        (Regression(points, values, noise, kernels).surprise() + prior).backward()
        optimizer.step()
    return kernels.detach()
