"""The spectral process whose phases have given autocovariances."""

import math
from dataclasses import replace

import numpy as np
import torch
from scipy import integrate, optimize, special
from torch import Tensor

from smo_pyro.process.spectral import SpectralProcess

_WAVENUMBERS = math.pi / 1.35 ** np.arange(12)  # radians per pixel, from the Nyquist limit down
_ANGLES = 1025
_LEAST_WEIGHT = 1e-3  # of the mean weight: keeps unused bumps within reach of a later design


def match_autocovariances(
    targets: np.ndarray, fractions: tuple[float, ...], shape: tuple[int, ...], tilted: bool
) -> tuple[SpectralProcess, float]:
    """The best process and its largest error. targets: (phases, *lags), from `autocovariance`."""
    basis = 14 if len(shape) == 2 else 6
    curves, wanted = torch.tensor(_covariance_curves(fractions)), torch.tensor(targets)
    if len(fractions) == 2:  # both phases have the same autocovariance
        curves, wanted = curves[:1], wanted[:1]
    fits = []
    for wavenumber in _WAVENUMBERS:
        settings = SpectralProcess(
            (wanted.shape[-1],) * len(shape),  # as few modes as these lags need
            fractions,
            max_wavenumber=round(wavenumber, 3),
            basis=basis,
            bandwidth=round(0.6 * wavenumber / (basis - 1), 5),
            tilted=tilted,
            unit_length=1,
        )
        fits.append(_fit_phi(settings, curves, wanted))
        if fits[-1][0] > 1.5 * min(loss for loss, _, _ in fits):
            break  # the range has become too short for the finest features
    _, misfit, best = min(fits, key=lambda fit: fit[0])
    return replace(best, shape=shape, modes=None), misfit  # type: ignore[arg-type]


def _covariance_curves(fractions: tuple[float, ...]) -> np.ndarray:
    """(phases, angles): each phase's autocovariance where the field's is sin(angle).

    By Price's theorem, its slope is a sum of bivariate normal densities at the thresholds.
    """
    angles = np.linspace(-1, 1, _ANGLES) * (math.pi / 2 - 1e-6)
    levels = special.ndtri(np.cumsum(fractions)[:-1])
    curves = []
    for phase, fraction in enumerate(fractions):
        edges = [
            (levels[i], sign) for i, sign in ((phase - 1, 1), (phase, -1)) if 0 <= i < len(levels)
        ]
        slope = sum(
            s
            * t
            * np.exp(-(a * a + b * b - 2 * a * b * np.sin(angles)) / (2 * np.cos(angles) ** 2))
            for a, s in edges
            for b, t in edges
        )
        curve = integrate.cumulative_trapezoid(slope, angles, initial=0) / (2 * math.pi)
        curves.append((curve - curve[_ANGLES // 2]) / (fraction * (1 - fraction)))
    return np.array(curves)


def _fit_phi(
    process: SpectralProcess, curves: Tensor, wanted: Tensor
) -> tuple[float, float, SpectralProcess]:
    """The loss, the largest error and the process at the best phi."""
    max_lag = wanted.shape[-1] // 2
    axes = torch.meshgrid(
        *[torch.arange(-max_lag, max_lag + 1.0)] * len(process.shape), indexing="ij"
    )
    distance = torch.stack(axes).norm(dim=0)
    # Each distance counts alike, however many lags share it.
    weights = (distance > 0) / distance.clamp_min(1) ** (len(process.shape) - 1)
    weights = weights / weights.sum()

    def errors(phi: Tensor) -> Tensor:
        correlation = process.correlation(phi, max_lag).clamp(-1 + 1e-12, 1 - 1e-12)
        position = (correlation.asin() / math.pi + 0.5) * (_ANGLES - 1)
        below = position.long()
        return torch.lerp(curves[:, below], curves[:, below + 1], position - below) - wanted

    def logits(roots: Tensor) -> Tensor:
        """Weights are fitted as squares, which cannot saturate as a softmax does."""
        return (roots**2 / (roots**2).mean() + _LEAST_WEIGHT).log()

    def loss_and_gradient(values: np.ndarray) -> tuple[float, np.ndarray]:
        roots = torch.tensor(values, requires_grad=True)
        squares = errors(logits(roots)) ** 2
        # The fourth power holds down the worst lag.
        loss = (weights * (squares + (squares / 0.02) ** 2)).sum().log()
        return loss.item(), torch.autograd.grad(loss, roots)[0].numpy()

    with torch.enable_grad():
        found = optimize.minimize(
            loss_and_gradient,
            np.ones(process.phi_size),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": 100, "ftol": 1e-5},
        )
    phi = logits(torch.tensor(found.x)).numpy().round(2)
    misfit = errors(torch.tensor(phi)).abs().max().item()
    return math.exp(found.fun), misfit, replace(process, phi=tuple(phi))
