"""Regression of one quantity on settings, from true values and from a surrogate's predictions.

The two kinds of value follow two functions, whose correlation is learnt. So a good surrogate
counts nearly as much as the solver, and a poor one is ignored. The scatter about them varies with
the settings too, since a design often gains most by lowering it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import torch
from scipy import optimize
from torch import Tensor

TUNING_ROWS = 448  # enough for the length scales, at a fortieth of the cost of all rows
TUNING_STEPS = 30
SMALLEST_NOISE = 1e-6  # the values have unit variance
OFFSET_VARIANCE = 1.0


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """A Matérn 5/2 process. All tensors are float64."""

    points: Tensor
    """(N, F), each from about 0 to 1."""
    values: Tensor
    """(N,), standardised."""
    is_true: Tensor
    """(N,) bool; the other values are predictions."""
    kernel: Tensor
    """(F + 3,): log length scales, each kind's log amplitude, and their correlation's logit."""
    noise: Tensor
    """(2 F + 2,): the log variance of the scatter is these weights times `_noise_terms`."""

    @classmethod
    def fitted(cls, points: Tensor, values: Tensor, is_true: Tensor) -> Self:
        """The most probable kernel given some of the rows, and then scatter given all."""
        size = points.shape[1]
        prior = _prior(size)
        true, predicted = (kind.nonzero()[:, 0] for kind in (is_true, ~is_true))
        true = thinned(true, max(TUNING_ROWS // 2, TUNING_ROWS - len(predicted)))
        rows = torch.cat([true, thinned(predicted, TUNING_ROWS - len(true))])

        def evidence(weights: Tensor) -> Tensor:
            parts = weights[: size + 3], weights[size + 3 :]
            return cls(points[rows], values[rows], is_true[rows], *parts)._log_evidence()

        weights = _most_probable(evidence, prior[0], *prior)
        kernel, noise = weights[: size + 3], weights[size + 3 :]
        if len(rows) < len(points):
            left_out = cls(points, values, is_true, kernel, noise)._left_out_likelihood()
            noise = _most_probable(left_out, noise, *(part[size + 3 :] for part in prior))
        return cls(points, values, is_true, kernel, noise)

    def predict(self, points: Tensor, *, sure: bool = False) -> tuple[Tensor, Tensor]:
        """(M, F) -> the mean and variance (M,) of a new true value.

        With `sure` the variance is the scatter alone, as if the mean were known exactly.
        """
        is_true = points.new_ones(len(points), dtype=torch.bool)
        between, scatter = self._covariance(points, is_true), self._scatter(points, is_true)
        mean = between @ self._weights
        if sure:
            return mean, scatter
        explained = torch.linalg.solve_triangular(self._root, between.T, upper=False)
        doubt = (2 * self.kernel[-3]).exp() + OFFSET_VARIANCE - explained.square().sum(0)
        return mean, scatter + doubt.clamp(min=0)

    def left_out_errors(self) -> Tensor:
        """(N,): each value's error when it is predicted from the others, in standard deviations."""
        return self._weights / self._precision.sqrt()

    def _covariance(self, points: Tensor, is_true: Tensor) -> Tensor:
        """(M, N), between these points and its own."""
        lengths, (true, predicted, logit) = self.kernel[:-3].exp(), self.kernel[-3:]
        left, right = (points - 0.5) / lengths, (self.points - 0.5) / lengths
        squares = torch.addmm(right.square().sum(1), left, right.T, alpha=-2)
        reach = (5 * (squares + left.square().sum(1, keepdim=True))).clamp(min=1e-20).sqrt()
        shared = (true + predicted).exp() * logit.sigmoid()
        by_kind = torch.stack([(2 * predicted).exp(), shared, shared, (2 * true).exp()]).view(2, 2)
        rows, columns = (torch.stack([~k, k], 1).double() for k in (is_true, self.is_true))
        matern = (1 + reach * (1 + reach / 3)) * (-reach).exp()
        return (rows @ by_kind @ columns.T) * matern + OFFSET_VARIANCE * rows @ columns.T

    def _scatter(self, points: Tensor, is_true: Tensor) -> Tensor:
        return _variance(_noise_terms(points, is_true), self.noise)

    def _own_covariance(self) -> Tensor:
        scatter = self._scatter(self.points, self.is_true)
        return self._covariance(self.points, self.is_true) + scatter.diag()

    @cached_property
    def _root(self) -> Tensor:
        return torch.linalg.cholesky(self._own_covariance())

    @cached_property
    def _weights(self) -> Tensor:
        return torch.cholesky_solve(self.values[:, None], self._root)[:, 0]

    @cached_property
    def _precision(self) -> Tensor:
        return torch.cholesky_inverse(self._root).diagonal().clone()

    def _log_evidence(self) -> Tensor:
        covariance = self._own_covariance()
        with torch.no_grad():
            root = torch.linalg.cholesky(covariance)
            inverse = torch.cholesky_inverse(root)
            weights = inverse @ self.values
            value = -self.values @ weights / 2 - root.diagonal().log().sum()
        # The gradient in closed form costs a third of differentiating the factorisation.
        slope = ((weights.outer(weights) - inverse) * covariance).sum() / 2
        return value + slope - slope.detach()

    def _left_out_likelihood(self) -> Callable[[Tensor], Tensor]:
        """Of the errors of predicting each value from the others, for given noise weights."""
        terms = _noise_terms(self.points, self.is_true)
        squares = (self._weights / self._precision).square()
        doubt = (1 / self._precision - _variance(terms, self.noise)).clamp(min=0)

        def likelihood(noise: Tensor) -> Tensor:
            variance = doubt + _variance(terms, noise)
            return -(squares / variance + variance.log()).sum() / 2

        return likelihood


def thinned(rows: Tensor, most: int) -> Tensor:
    """At most so many of the rows, evenly spaced."""
    return rows[torch.linspace(0, len(rows) - 1, min(most, len(rows))).round().long()]


def _noise_terms(points: Tensor, is_true: Tensor) -> Tensor:
    centred = (2 * points - 1).clamp(-2, 2)
    levels = torch.stack([torch.ones_like(is_true), ~is_true], 1)
    return torch.cat([levels, centred, centred.square() - 1 / 3], 1)


def _variance(terms: Tensor, noise: Tensor) -> Tensor:
    return SMALLEST_NOISE + (terms @ noise).clamp(max=5).exp()


def _prior(size: int) -> tuple[Tensor, Tensor]:
    """The means and standard deviations of independent normals for `kernel` and `noise`."""
    length = math.log(0.6 * math.sqrt(size))  # distances grow with the number of settings
    kernel = [(length, 1.0)] * size + [(0.0, 0.7), (0.0, 0.7), (2.0, 2.0)]
    noise = [(-3.0, 2.0), (0.0, 1.0)] + [(0.0, 0.6)] * size + [(0.0, 0.4)] * size
    mean, deviation = torch.tensor(kernel + noise, dtype=torch.float64).T
    return mean, deviation


@torch.enable_grad()
def _most_probable(
    log_likelihood: Callable[[Tensor], Tensor], start: Tensor, mean: Tensor, deviation: Tensor
) -> Tensor:
    def loss(standard: np.ndarray) -> tuple[float, np.ndarray]:
        given = torch.tensor(standard, requires_grad=True)
        value = given.square().sum() / 2 - log_likelihood(mean + deviation * given)
        return value.item(), torch.autograd.grad(value, given)[0].numpy()

    found = optimize.minimize(
        loss,
        ((start - mean) / deviation).numpy(),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-5, 5)] * len(start),
        options={"maxfun": TUNING_STEPS, "maxiter": TUNING_STEPS, "ftol": 1e-4},
    )
    return mean + deviation * torch.from_numpy(found.x)
