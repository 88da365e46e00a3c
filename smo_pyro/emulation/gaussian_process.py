"""The one Gaussian process. Leading dimensions hold several at once, and tensors are float64."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from smo_pyro.emulation.kernel import Function, Kernel, TwoFidelityKernel

JITTER = 1e-6  # the values have unit variance
MOST_MEMBERS = 8
ENSEMBLE_POINTS = 160  # from so many on, one kernel is nearly as good as several


class GaussianProcess:
    """The posterior of a function, given its noisy values (..., N) at points (N, D).

    `noise` (..., N) is the variance of each value.
    """

    def __init__(
        self, kernel: Kernel | TwoFidelityKernel, points: Tensor, values: Tensor, noise: Tensor
    ) -> None:
        self.kernel, self.points, self.values, self.noise = kernel, points, values, noise + JITTER
        covariance = kernel(points, points) + self.noise.diag_embed()
        self._fitted_covariance = covariance if covariance.requires_grad else None
        self._root = torch.linalg.cholesky(covariance.detach())
        self._weights = self._solved(values[..., None])[..., 0]

    def predict(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """(M, D) -> the function's mean and epistemic variance (..., M)."""
        across = self.kernel(self.points, points)
        explained = torch.linalg.solve_triangular(self._root, across, upper=False)
        variance = self.kernel.variance(points) - explained.square().sum(-2)
        return (self._weights[..., None, :] @ across)[..., 0, :], variance.clamp(min=JITTER)

    def covariance(self, points: Tensor) -> Tensor:
        """(M, D) -> (..., M, M)."""
        across = self.kernel(self.points, points)
        explained = torch.linalg.solve_triangular(self._root, across, upper=False)
        return self.kernel(points, points) - explained.mT @ explained

    def left_out(self) -> tuple[Tensor, Tensor]:
        """The mean and epistemic variance (..., N) at each point, from the other values alone."""
        precision = torch.cholesky_inverse(self._root).diagonal(0, -2, -1)
        return self.values - self._weights / precision, (1 / precision - self.noise).clamp(min=0)

    def draws(self, count: int) -> Function:
        """Plausible functions, whose values are (count, ..., M).

        Each is a draw from the prior, plus the regression of what it misses (Wilson et al. 2020).
        """
        prior = self.kernel.draws(count)
        seen = prior(self.points)
        missed = self.values - seen - self.noise.sqrt() * torch.randn_like(seen)
        weights = self._solved(missed.movedim(0, -1)).movedim(-1, 0)

        def values(points: Tensor) -> Tensor:
            across = self.kernel(points, self.points)
            return prior(points) + torch.einsum("...mn,...n->...m", across, weights)

        return values

    def log_evidence(self) -> Tensor:
        """The log-likelihood of all values, but for a constant."""
        weights, covariance = self._weights.detach(), self._fitted_covariance
        value = -(self.values * weights).sum() / 2 - self._root.diagonal(0, -2, -1).log().sum()
        if covariance is None:
            return value
        # The gradient in closed form costs a third of differentiating the factorisation.
        gradient = weights[..., None] * weights[..., None, :] - torch.cholesky_inverse(self._root)
        slope = (gradient * covariance).sum() / 2
        return value + slope - slope.detach()

    def _solved(self, columns: Tensor) -> Tensor:
        return torch.cholesky_solve(columns, self._root)


@torch.enable_grad()
def most_probable(
    log_likelihood: Callable[[Tensor], Tensor],
    start: Tensor,
    prior: tuple[Tensor, Tensor],
    steps: int,
    step_size: float,
) -> Tensor:
    """The mode of the hyperparameters, under independent normal priors (means, deviations).

    Adam moves each entry by itself, so fits that share a batch learn nothing of each other.
    """
    centre, spread = prior
    logs, momentum, power = start, torch.zeros_like(start), torch.zeros_like(start)
    for step in range(1, steps + 1):
        logs = logs.detach().requires_grad_()
        (slope,) = torch.autograd.grad(log_likelihood(logs), logs)
        logs = logs.detach()
        slope = slope - (logs - centre) / spread**2
        momentum, power = momentum.lerp(slope, 0.2), power.lerp(slope**2, 0.1)
        direction = momentum / (1 - 0.8**step) / ((power / (1 - 0.9**step)).sqrt() + 1e-8)
        logs = logs + step_size * min(1, 3 * (1 - (step - 1) / steps)) * direction
    return logs


def anchors(prior: Sequence[tuple[float, float]], points: int) -> tuple[Tensor, Tensor]:
    """The centres (B, K) and spreads (K,) of the priors of an ensemble's members.

    Few points leave the kernel itself in doubt. Modes under priors with random centres stand for
    its posterior (Pearce et al. 2020).
    """
    members = min(max(round((ENSEMBLE_POINTS / points) ** 2), 1), MOST_MEMBERS)
    centre, spread = torch.tensor(prior, dtype=torch.float64).T
    offsets = torch.randn(members // 2, len(centre)).double()
    return centre + spread * torch.cat([offsets, -offsets, 0 * centre[None]])[:members], spread


def thinned(rows: Tensor, most: int) -> Tensor:
    """At most so many of the rows, evenly spaced."""
    return rows[torch.linspace(0, len(rows) - 1, min(most, len(rows))).round().long()]
