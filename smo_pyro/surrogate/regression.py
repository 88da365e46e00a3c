"""Bayesian linear regression that finds out from a few labels which features matter."""

from dataclasses import dataclass

import torch
from torch import Tensor

ITERATIONS = 12
TAIL = 4.0  # degrees of freedom of the noise, so that a few wild labels do not decide the fit
PRIOR_NOISE = 0.02  # a variance, with the weight of one label
# The weight, in well-determined slopes, of the prior on each group's size. With less, features
# that the labels have not tested drop out, and predictions far from the labels grow too sure.
GROUP_PRIOR_WEIGHT = 3.0
OFFSET_PRECISION = 1e-2


@dataclass(frozen=True)
class Regression:
    """The posterior of `y = x @ slopes + noise`. Each label comes in V views, and counts once."""

    slopes: Tensor  # (D,)
    covariance: Tensor  # (D, D)
    noise: Tensor  # its variance
    weights: Tensor  # (N, V): each view's precision in the fit, 0 for one that is missing

    def left_out(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        """Each label's first view as the other labels predict it: mean and its variance, (N,)."""
        kernel = x @ self.covariance @ x.mT
        kept = torch.eye(x.shape[1]).to(x) - kernel * self.weights[:, None]
        fitted = x @ self.slopes
        pull = kernel @ (self.weights * (y - fitted).nan_to_num())[..., None]
        solved = torch.linalg.solve(kept, torch.cat([pull, kernel], 2))
        return fitted[:, 0] - solved[:, 0, 0], solved[:, 0, 1].clamp(min=0)


def regress(x: Tensor, y: Tensor, groups: Tensor, sizes: Tensor) -> Regression:
    """Features x (N, V, D), of which the last is 1, and standardised labels y (N, V), or NaN.

    The slopes of one group (D - 1,) share a prior variance. It starts at `sizes` (groups,), and
    then maximises the evidence, by MacKay's updates.
    """
    known = ~y.isnan()
    shares = known / known.sum(1, keepdim=True).clamp(min=1).to(x)
    rows, wanted, count = x.flatten(0, 1), y.nan_to_num().flatten(), shares.sum()
    variances, noise, trust = sizes, x.new_tensor(0.1), torch.ones_like(shares[:, :1])
    for _ in range(ITERATIONS):
        weights = shares * trust / noise
        prior = torch.cat([1 / variances[groups], x.new_tensor([OFFSET_PRECISION])])
        weighted = rows.T * weights.flatten()
        covariance = torch.cholesky_inverse(torch.linalg.cholesky(weighted @ rows + prior.diag()))
        slopes = covariance @ (weighted @ wanted)
        found = Regression(slopes, covariance, noise, weights)
        determined = 1 - prior * covariance.diag()
        used, size = (torch.bincount(groups, part[:-1]) for part in (determined, slopes.square()))
        variances = (size + GROUP_PRIOR_WEIGHT * sizes) / (used + GROUP_PRIOR_WEIGHT)
        squares = (shares * (y.nan_to_num() - x @ slopes).square()).sum(1, keepdim=True)
        spare = (count - determined.sum()).clamp(min=0)
        noise = ((trust * squares).sum() + PRIOR_NOISE / count.clamp(min=1)) / (spare + 1)
        trust = (TAIL + 1) / (TAIL + squares / noise)
    return found
