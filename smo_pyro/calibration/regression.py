"""From labels at many values of the unknowns to the population of specimens at any.

Properties often scatter together, and then a combination of them tells far more than each. So they
are turned to axes along which they scatter independently, and each axis has its Gaussian process.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from smo_pyro.calibration.population import Population, Warp
from smo_pyro.calibration.tails import Tails, drawn_in
from smo_pyro.emulation.gaussian_process import JITTER, GaussianProcess, most_probable, thinned
from smo_pyro.emulation.kernel import Kernel
from smo_pyro.emulation.scatter import LEVEL, Scatter

# Steps and step size of the kernel's fit. The scatter is fitted after each stage.
ROUGH_STAGES = ((8, 0.6), (2, 0.4))
STAGES = ((14, 0.5), (6, 0.3), (6, 0.2))
TUNING_LABELS = 256
CORRELATION_SPREAD = 0.4  # of the prior of each weight in the regression of correlations


class _Scatter(Scatter):
    """The scatter is evidence here, so the unknowns' effects do not shrink with their number."""

    @staticmethod
    def spreads(size: int) -> tuple[float, float, float, float]:
        return 0.6, 0.4, 0.25, 0.3


@dataclass(frozen=True, eq=False)
class Regression:
    warp: Warp
    centre: Tensor
    """(P,)"""
    axes: Tensor
    """(P, P): warped properties are the centre plus this times the values along the axes."""
    means: GaussianProcess
    scatter: Scatter
    correlations: Tensor
    """(P, P, F + 1): what correlation the axes still have is linear in the features."""
    tails: Tails

    @classmethod
    def fitted(cls, warp: Warp, points: Tensor, warped: Tensor) -> Self:
        """From labels (N, P) at features (N, F). The later half lies nearest the posterior."""
        centre, near = warped.mean(0), slice(len(points) // 2, None)
        axes, deviations = warped.std(0).clamp(min=1e-6).diag(), (warped - centre).T
        rough = _fitted(points, deviations, axes, ROUGH_STAGES)[0]
        turn = _independent_axes(rough.values, (rough.values - rough.left_out()[0])[:, near])
        axes, start = axes @ turn, axes @ rough.values
        means, scatter = _fitted(points, deviations, axes, STAGES, start)
        predicted, epistemic = means.left_out()
        errors = (means.values - predicted) / (epistemic + means.noise).sqrt()
        sizes = (axes.square() @ (epistemic + means.noise)).sqrt()
        tails = Tails.of(((deviations - axes @ predicted) / sizes).T[len(points) // 4 :])
        return cls(warp, centre, axes, means, scatter, _correlations(points, errors), tails)

    def __call__(self, features: Tensor) -> Population:
        """At features (..., F)."""
        points, size = features.reshape(-1, features.shape[-1]), len(self.centre)
        mean, epistemic = self.means.predict(points)
        scatter = self.scatter.variance(_as_true(points)) + JITTER
        root = torch.einsum("jkf,mf->mjk", self.correlations, _terms(points)) + torch.eye(size)
        root = root / root.norm(dim=-1, keepdim=True)

        def covariance(variances: Tensor) -> Tensor:
            factor = self.axes @ (variances.T.sqrt()[..., None] * root)
            return (factor @ factor.mT).reshape(*features.shape[:-1], size, size)

        # The logarithm of the variance of n normal values has the variance 2 / n.
        degrees = 2 / self.scatter.log_error(_as_true(points)).mean(0)
        return Population(
            self.warp,
            (self.centre + (self.axes @ mean).T).reshape(*features.shape[:-1], size),
            covariance(epistemic),
            covariance(scatter),
            degrees.reshape(features.shape[:-1]),
            self.tails,
        )


def _fitted(
    points: Tensor,
    deviations: Tensor,
    axes: Tensor,
    stages: tuple[tuple[int, float], ...],
    start: Tensor | None = None,
) -> tuple[GaussianProcess, Scatter]:
    """Of the labels (P, N) along each of the axes. `start` is the labels with lighter tails."""
    values = torch.linalg.solve(axes, deviations if start is None else start)
    size, some = points.shape[1], thinned(torch.arange(len(points)), TUNING_LABELS)
    centre, spread = points.new_tensor([*Kernel.prior(size), LEVEL]).T
    logs = centre.repeat(len(values), 1)
    scatter: Scatter = _Scatter.prior(size, len(values))

    def given(logs: Tensor, rows: Tensor | slice = slice(None)) -> tuple[GaussianProcess, Scatter]:
        levelled = scatter.at_levels(pad(logs[:, -1:], (0, 1)))
        noise = levelled.variance(_as_true(points[rows]))
        return GaussianProcess(Kernel(logs[:, :-1]), points[rows], values[:, rows], noise), levelled

    def log_evidence(logs: Tensor) -> Tensor:
        return given(logs, some)[0].log_evidence()

    for steps, step_size in stages:
        logs = most_probable(log_evidence, logs, (centre, spread), steps, step_size)
        means, scatter = given(logs)
        predicted, epistemic = means.left_out()
        squares = (values - predicted).square()
        scatter = scatter.fitted(_as_true(points), squares, torch.ones_like(squares[0]), epistemic)
        logs = torch.cat([logs[:, :-1], scatter.weights[:, :1]], 1)
        scales = (axes.square() @ (epistemic + scatter.variance(_as_true(points)))).sqrt()
        errors = drawn_in((deviations - axes @ predicted).T, scales.T)
        values = predicted + torch.linalg.solve(axes, errors.T)
    return given(logs)


def _independent_axes(values: Tensor, errors: Tensor) -> Tensor:
    """(P, P): columns along which both the values (P, N) and their errors are uncorrelated."""
    squares = errors @ errors.T / errors.shape[1]
    root = torch.linalg.cholesky(squares + (1e-4 * squares.diagonal() + 1e-12).diag())
    whitened = torch.linalg.solve_triangular(root, values, upper=False)
    variances, directions = torch.linalg.eigh(torch.atleast_2d(whitened.cov()))
    return root @ directions * variances.clamp(min=1).sqrt()


def _correlations(points: Tensor, errors: Tensor) -> Tensor:
    """A ridge regression of the product of each two axes' standardised errors (P, N)."""
    terms = _terms(points)
    precision = terms.T @ terms + torch.eye(terms.shape[1]) / CORRELATION_SPREAD**2
    products = (errors.T[:, :, None] * errors.T[:, None, :]).tril(-1)
    return torch.einsum("njk,fn->jkf", products, torch.linalg.solve(precision, terms.T))


def _terms(points: Tensor) -> Tensor:
    return pad(2 * points - 1, (1, 0), value=1.0)


def _as_true(points: Tensor) -> Tensor:
    """`Scatter` reads a last column, which marks approximate values."""
    return pad(points, (0, 1))
