"""The Bayesian last layer: a network's final linear map, solved for with its uncertainty.

Gradient descent leaves that layer shrunk towards the mean, so that the properties would seem to
scatter less than they do, and says nothing of what the labels leave open.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from smo_pyro.surrogate.regression import regress

LEAST_SCALE = 1e-3


class Prior(NamedTuple):
    """Of the change in a readout's weights: independent normal slopes along given directions."""

    directions: Tensor  # (F, D)
    groups: Tensor  # (D,): the slopes of one group share a variance
    sizes: Tensor  # (groups,): those variances, before the labels have their say

    @classmethod
    def even(cls, features: Tensor, size: float) -> "Prior":
        """Every one of the standardised `features` (N, F) has a slope of variance `size`."""
        directions = (1 / scale_of(features)).diag()
        groups = torch.zeros(len(directions), dtype=torch.long, device=features.device)
        return cls(directions, groups, directions.new_tensor([size]))


class LeftOut(NamedTuple):
    """Each label as the others predict it, in standardised units."""

    mean: Tensor  # (N, P)
    epistemic: Tensor  # (N, P): the variance of that mean
    noise: Tensor  # (P,): the variance that no weights explain


class BayesianLastLayer(nn.Module):
    """The normal posterior of a readout's first P outputs. The readout itself holds its mean."""

    centre: Tensor  # (F,) of the features
    root: Tensor  # (P, F + 1, F + 1) of the covariance of each output's slopes and offset

    def __init__(self, features: int, outputs: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(features))
        self.register_buffer("root", torch.zeros(outputs, features + 1, features + 1))

    def forward(self, features: Tensor) -> Tensor:
        """(N, F) -> (N, P, F + 1). Times standard normal numbers, it is a draw of the error."""
        return (_with_ones(features - self.centre) @ self.root).transpose(0, 1)

    @torch.no_grad()
    def fit(self, readout: nn.Linear, features: Tensor, labels: Tensor, prior: Prior) -> LeftOut:
        """Moves `readout` to the posterior's mean. The prior is centred on its present weights.

        Each label comes in V views, the plain one first: `features` (N, V, F), and `labels`
        (N, V, P), standardised or NaN.
        """
        self.centre.copy_(features.mean((0, 1)))
        basis = torch.block_diag(prior.directions, prior.directions.new_ones(1, 1))
        terms = _with_ones((features - self.centre).double()) @ basis
        before = readout(features)[..., : labels.shape[-1]]
        means, variances, noises = [], [], []
        for index, errors in enumerate((labels - before).double().unbind(-1)):
            fit = regress(terms, errors, prior.groups, prior.sizes)
            change = basis @ fit.slopes
            readout.weight[index] += change[:-1]
            readout.bias[index] += change[-1] - change[:-1] @ self.centre.double()
            self.root[index] = square_root(basis @ torch.linalg.cholesky(fit.covariance))
            mean, variance = fit.left_out(terms, errors)
            means.append(before[:, 0, index] + mean)
            variances.append(variance)
            noises.append(fit.noise)
        return LeftOut(*(torch.stack(parts, -1).float() for parts in (means, variances, noises)))


def square_root(root: Tensor) -> Tensor:
    """(..., F, D) with D >= F -> (..., F, F), a root of the same covariance."""
    return torch.linalg.qr(root.mT).R.mT


def scale_of(features: Tensor) -> Tensor:
    return features.std(0).nan_to_num().clamp(min=LEAST_SCALE).double()


def _with_ones(x: Tensor) -> Tensor:
    return nn.functional.pad(x, [0, 1], value=1.0)
