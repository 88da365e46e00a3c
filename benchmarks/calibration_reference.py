"""The posterior with the solver itself, which shares no code with `calibrate`.

The logarithms of the properties are taken as normal. Their mean and covariance are polynomials of
the settings, fitted to so many solves that their own error is negligible.
"""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
import torch
from scipy.stats import qmc

MEAN_DEGREE, SCATTER_DEGREE = 7, 3
POINTS, ZOOMS = 2**14, 5


def terms(positions: np.ndarray, degree: int) -> np.ndarray:
    """Products of Legendre polynomials of positions (N, U) from 0 to 1."""
    single = np.polynomial.legendre.legvander(2 * positions.T - 1, degree).transpose(0, 2, 1).copy()
    powers = [p for p in product(range(degree + 1), repeat=len(single)) if sum(p) <= degree]
    return np.array([np.prod([s[k] for s, k in zip(single, p, strict=True)], 0) for p in powers]).T


def whitening(weights: torch.Tensor, positions: np.ndarray) -> torch.Tensor:
    """(N, P, P): triangles that turn a deviation from the mean into standard normals."""
    entries = torch.from_numpy(terms(positions, SCATTER_DEGREE)) @ weights.flatten(1)
    entries = entries.unflatten(1, weights.shape[1:])
    sizes = entries.diagonal(dim1=1, dim2=2).exp()
    return sizes[..., None] * (entries.tril(-1) + torch.eye(weights.shape[1]))


@dataclass(frozen=True)
class Reference:
    mean: np.ndarray
    scatter: np.ndarray

    @classmethod
    def fitted(cls, positions: np.ndarray, logs: np.ndarray) -> Self:
        """From measurements (N, P), the instrument's error included."""
        basis = terms(positions, MEAN_DEGREE)
        mean = np.linalg.lstsq(basis, logs)[0]
        errors = torch.from_numpy(logs - basis @ mean)
        scatter = torch.zeros(terms(positions[:1], SCATTER_DEGREE).shape[1], *[logs.shape[1]] * 2)
        scatter = scatter.double()
        scatter[0] = -errors.std(0).log().diag()
        optimizer = torch.optim.LBFGS(
            [scatter.requires_grad_()], max_iter=150, line_search_fn="strong_wolfe"
        )

        def loss() -> torch.Tensor:
            optimizer.zero_grad()
            triangles = whitening(scatter, positions)
            squares = (triangles * errors[:, None]).sum(2).square().sum(1)
            value = (squares / 2 - triangles.diagonal(dim1=1, dim2=2).log().sum(1)).mean()
            value.backward()
            return value

        optimizer.step(loss)
        return cls(mean, scatter.detach().numpy())

    def log_likelihood(self, positions: np.ndarray, logs: np.ndarray) -> np.ndarray:
        triangles = whitening(torch.from_numpy(self.scatter), positions).numpy()
        miss = logs.mean(0) - terms(positions, MEAN_DEGREE) @ self.mean
        squares = np.cov(logs.T, bias=True) + miss[:, :, None] * miss[:, None]
        heights = np.log(triangles.diagonal(axis1=1, axis2=2)).sum(1)
        return len(logs) * (heights - ((triangles @ squares) * triangles).sum((1, 2)) / 2)

    def posterior(self, logs: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Positions and their weights, by quadrature in a box that closes in on the posterior."""
        unit = qmc.Sobol(size, seed=0).random(POINTS)
        low, high = np.zeros(size), np.ones(size)
        for _ in range(ZOOMS):
            positions = low + (high - low) * unit
            heights = self.log_likelihood(positions, logs)
            kept = positions[heights >= min(heights.max() - 9, np.sort(heights)[-100])]
            margin = 0.05 * np.ptp(kept, axis=0)
            before = np.prod(high - low)
            low, high = (kept.min(0) - margin).clip(0), (kept.max(0) + margin).clip(max=1)
            if np.prod(high - low) > before / 2:
                break
        weights = np.exp(heights - heights.max())
        return positions, weights / weights.sum()
