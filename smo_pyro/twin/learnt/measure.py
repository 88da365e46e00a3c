"""The descriptors of the pictures of one trial."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy import optimize, special, stats
from torch import Tensor

from smo_pyro.twin.covariance_curves import autocovariances, covariance_curves
from smo_pyro.twin.learnt import descriptors
from smo_pyro.twin.learnt.skew import with_skew
from smo_pyro.twin.statistics import interface_density

LAGS = (1, 2, 3, 5, 7, 10, 14, 20, 28, 40, 56, 80, 112)
FARTHEST = 9.0  # radians of the typical wave; beyond that a picture shows mostly chance
NEIGHBOUR_WEIGHT = 4.0  # the lags of one pixel give the area of the interface
# The centre and the spread of each weak prior, which settles what a picture leaves open.
STRETCH, ORDER, BREADTH, TAIL = (0.0, 2.0), (0.0, 3.0), (-1.0, 1.5), (0.4, 0.7)
DIFFERENCE = 1e-4


def measure(
    pictures: Sequence[np.ndarray], phases: int, shape: Sequence[int], periodic: Sequence[bool]
) -> np.ndarray:
    """(K,): the descriptors whose microstructures of this `shape` have the pictures' variograms."""
    ndim, size = len(shape), descriptors.anisotropies(len(shape))
    counts = sum(np.bincount(picture.ravel(), minlength=phases) for picture in pictures)
    fractions = (counts + 0.5) / np.sum(counts + 0.5)
    shown = range(1 if phases == 2 else phases)  # two phases have the same variogram
    fineness = _typical_wavenumber(pictures, fractions)
    axes = _lags(shape, FARTHEST / fineness)
    lags = np.array(list(itertools.product(*axes)))
    variograms = np.array([_variogram(pictures, phase, lags) for phase in shown])
    seen = torch.tensor(variograms / (fractions * (1 - fractions))[shown, None])
    weights = torch.tensor(_weights(axes, lags, FARTHEST / fineness))
    features = sum(picture.size for picture in pictures) * (fineness / math.pi) ** ndim
    weights = weights * math.sqrt(np.clip(features, 20, 2000))
    curves = covariance_curves(fractions.tolist())[: len(shown)]
    grid = descriptors.lattice(shape, periodic)
    priors = [(math.log(fineness), 2.0), *[STRETCH] * size, *[ORDER] * size, BREADTH, TAIL]
    centre, spread = torch.tensor(priors, dtype=torch.float64).T

    def residuals(texture: Tensor) -> Tensor:
        correlation = _correlation(descriptors.density(texture, grid), shape, grid, axes)
        made = 1 - autocovariances(curves, correlation).movedim(0, -2)
        errors = weights * ((made + 0.01) / (seen + 0.01)).log()
        return torch.cat([errors.flatten(-2), (texture - centre) / spread], -1)

    def jacobian(values: np.ndarray) -> np.ndarray:
        steps = DIFFERENCE * torch.eye(len(values) + 1, len(values), dtype=torch.float64)
        rows = residuals(torch.tensor(values) + steps)
        return ((rows[:-1] - rows[-1]) / DIFFERENCE).T.numpy()

    low, high = (centre - 4 * spread).numpy(), (centre + 4 * spread).numpy()
    low[-2:], high[-2:] = zip(descriptors.BREADTH, descriptors.TAIL, strict=True)
    found = optimize.least_squares(
        lambda values: residuals(torch.tensor(values)).numpy(),
        centre.numpy(),
        jacobian,
        (low, high),
        ftol=1e-3,
        max_nfev=25,
    )
    gaussian = np.concatenate(
        [descriptors.levels_of(torch.tensor(fractions)).numpy(), found.x, [0]]
    )
    return with_skew(gaussian, pictures, phases, shape, grid)


def level_variances(pictures: Sequence[np.ndarray], phases: int) -> np.ndarray:
    """(phases - 1,): the variance that chance gives each level, times the number of pixels.

    A picture's mean varies about as much as its longest waves do.
    """
    found = []
    for phase in range(phases - 1):
        powers = []
        for picture in pictures:
            for axis in range(picture.ndim):
                profile = np.moveaxis(picture == phase, axis, 0).reshape(picture.shape[axis], -1)
                longest = np.fft.rfft(profile.mean(1), norm="forward")[1]
                powers.append(abs(longest) ** 2 * picture.size)
        own, left = np.mean([[(x == phase).mean(), (x >= phase).mean()] for x in pictures], axis=0)
        found.append(np.mean(powers) / (left * stats.norm.pdf(special.ndtri(own / left))) ** 2)
    return np.array(found)


def _typical_wavenumber(pictures: Sequence[np.ndarray], fractions: np.ndarray) -> float:
    """From how often neighbours differ, by Rice's formula."""
    changes = interface_density(pictures)
    levels = special.ndtri(fractions.cumsum()[:-1])
    return float(np.clip(math.pi * changes / np.exp(-(levels**2) / 2).sum(), 1e-3, 2.0))


def _lags(shape: Sequence[int], farthest: float) -> list[list[int]]:
    """Along each axis. A lag and its opposite are one, so the last axis has none below 0."""
    axes = []
    for side in shape:
        ahead = [lag for lag in LAGS if lag <= min(side // 2, farthest)]
        axes.append([*(-lag for lag in reversed(ahead)), 0, *ahead])
    return [*axes[:-1], [lag for lag in axes[-1] if lag >= 0]]


def _weights(axes: list[list[int]], lags: np.ndarray, farthest: float) -> np.ndarray:
    """(L,) of norm 1, under which each doubling of the distance counts alike."""
    cells = np.prod(list(itertools.product(*map(np.gradient, axes))), axis=1)
    distances = np.linalg.norm(lags, axis=1)
    squares = cells / distances.clip(1) ** len(axes) * (distances > 0) * (distances <= farthest)
    squares[lags[:, -1] == 0] /= 2  # these are there twice
    squares[distances == 1] *= NEIGHBOUR_WEIGHT
    return np.sqrt(squares / squares.sum())


def _variogram(pictures: Sequence[np.ndarray], phase: int, lags: np.ndarray) -> np.ndarray:
    """(L,): half the chance that just one of two pixels, a lag apart, lies in the phase."""
    unlike, pairs = np.zeros((2, len(lags)))
    for mask in (picture == phase for picture in pictures):
        for index, lag in enumerate(lags):
            here = mask[tuple(slice(max(step, 0), min(step, 0) or None) for step in lag)]
            there = mask[tuple(slice(max(-step, 0), min(-step, 0) or None) for step in lag)]
            unlike[index] += np.count_nonzero(here != there)
            pairs[index] += here.size
    return unlike / pairs / 2


def _correlation(
    density: Tensor, shape: Sequence[int], grid: Sequence[int], axes: list[list[int]]
) -> Tensor:
    """(..., L): the field's correlation about its own mean over `shape`, where it is cut."""
    wavenumbers = [axis.double() for axis in descriptors.wavenumbers(grid)]
    power = density.unflatten(-1, [len(axis) for axis in wavenumbers]).clone()
    power[..., 1 : (grid[-1] + 1) // 2] *= 2  # for the opposite waves, which rfftn leaves out
    covariance, of_mean, first = power.to(torch.complex128), power, density.ndim - 1
    for axis, lags, side in zip(wavenumbers, axes, shape, strict=True):
        waves = (1j * axis[:, None] * torch.tensor(lags)).exp()
        covariance = covariance.movedim(first, -1) @ waves
        averaging = (torch.sinc(axis * side / math.tau) / torch.sinc(axis / math.tau)) ** 2
        of_mean = of_mean.movedim(first, -1) @ averaging
    variance = power.flatten(first).sum(-1) - of_mean
    return (covariance.real.flatten(first) - of_mean[..., None]) / variance[..., None]
