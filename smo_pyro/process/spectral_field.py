"""A Gaussian random field whose spectral density is a weighted sum of bumps."""

from functools import lru_cache
from typing import NamedTuple

import pyro.distributions as dist
import torch
from torch import Tensor

from smo_pyro.process import waves
from smo_pyro.process.options import SpectralOptions


def field(options: SpectralOptions, logits: Tensor, psi: Tensor) -> Tensor:
    """The bumps' logits (..., B) and one normal number a wave (..., W) -> (..., *shape)."""
    tables = _tables(options, psi.dtype, psi.device)
    variances = _wave_variances(options, logits.to(psi))
    return waves.random_waves(variances, psi, tables.addition, tables.harmonics)


def spectrum(options: SpectralOptions, logits: Tensor) -> Tensor:
    """logits (B,) -> the spectral density from -max_wavenumber to max_wavenumber on each axis."""
    ndim, last = len(options.shape), options.modes - 1
    density = _density(options, logits) * (_quadrature(options) > 0).to(logits)
    density = density.expand(2 ** (ndim - 1), *[-1] * ndim)
    whole = logits.new_zeros([2 * last + 1] * ndim)
    count = torch.zeros_like(whole)
    for signs, part in zip(waves.directions(ndim), density, strict=True):
        for side in (1, -1):
            indices = [last + side * sign * torch.arange(options.modes) for sign in signs]
            where = torch.meshgrid(*indices, indexing="ij")
            whole[where] += part
            count[where] += 1
    return whole / count


def correlation(options: SpectralOptions, logits: Tensor, max_lag: int) -> Tensor:
    """logits (..., B) -> the correlation at lags of -max_lag to max_lag pixels an axis."""
    ndim = len(options.shape)
    lags = torch.arange(-max_lag, max_lag + 1).to(logits) * options.pixel_size
    axis = waves.harmonics(torch.linspace(0, options.max_wavenumber, options.modes).to(lags), lags)
    variances = _wave_variances(options, logits)
    in_phase = logits.new_zeros(2 ** (ndim - 1), variances.shape[-1])
    shares = variances / (variances + in_phase).sum((-2, -1), keepdim=True)
    return waves.sum_waves(shares, in_phase, waves.angle_addition(ndim).to(lags), [axis] * ndim)


def _density(options: SpectralOptions, logits: Tensor) -> Tensor:
    """logits (..., B) -> (..., directions or 1, *modes)."""
    ndim = len(options.shape)
    weights = logits.softmax(-1).clamp_min(1e-15).unflatten(-1, (-1, *[options.basis] * ndim))
    bumps = _tables(options, logits.dtype, logits.device).bumps
    return waves.contract(weights * weights.shape[-ndim - 1], [bumps] * ndim)


def _wave_variances(options: SpectralOptions, logits: Tensor) -> Tensor:
    """logits (..., B) -> (..., directions or 1, modes^ndim)."""
    ndim = len(options.shape)
    quadrature = _tables(options, logits.dtype, logits.device).quadrature
    variances = (_density(options, logits) * quadrature).flatten(-ndim)
    if options.convention == "smo":
        return variances
    return variances / (2 ** (ndim - 1) * variances.sum(-1, True).mean(-2, True))


class _Tables(NamedTuple):
    bumps: Tensor  # (basis, modes)
    quadrature: Tensor  # (*modes)
    addition: Tensor  # (2^ndim, 2^ndim)
    harmonics: list[Tensor]  # (2 modes, side) for each axis


@lru_cache(maxsize=16)
@torch.inference_mode(False)  # the cache also serves later calls that need gradients
def _tables(options: SpectralOptions, dtype: torch.dtype, device: torch.device) -> _Tables:
    wavenumbers = torch.linspace(0, options.max_wavenumber, options.modes, dtype=torch.float64)
    centres = torch.linspace(0, options.max_wavenumber, options.basis, dtype=torch.float64)
    bumps = dist.Normal(centres[:, None], options.bandwidth).log_prob(wavenumbers).exp()
    bumps[bumps < 1e-9 * bumps.max()] = 0  # far tails would become slow denormal numbers
    offset = 0.5 if options.convention == "exact" else 0.0
    points = [(torch.arange(side).double() + offset) * options.pixel_size for side in options.shape]
    return _Tables(
        bumps.to(device, dtype),
        _quadrature(options).to(device, dtype),
        waves.angle_addition(len(options.shape)).to(device, dtype),
        [waves.harmonics(wavenumbers, axis).to(device, dtype) for axis in points],
    )


def _quadrature(options: SpectralOptions) -> Tensor:
    ndim = len(options.shape)
    weights = torch.ones([options.modes] * ndim, dtype=torch.float64)
    if options.convention == "exact":
        for axis in range(ndim):
            weights.movedim(axis, 0)[[0, -1]] /= 2
    else:
        weights *= 2
        weights[:, 0] = weights[-1, :] = 1
        weights[-1, 0] = 0.25
    squares = torch.linspace(0, options.max_wavenumber, options.modes, dtype=torch.float64) ** 2
    lengths = torch.stack(torch.meshgrid(*[squares] * ndim, indexing="ij")).sum(0).sqrt()
    weights[lengths > options.wavenumber_limit * (1 + 1e-9)] = 0
    return weights * (options.max_wavenumber / options.modes) ** ndim
