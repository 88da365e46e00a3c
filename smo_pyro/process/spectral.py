"""A thresholded Gaussian random field whose spectrum is the design."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import pyro.distributions as dist
import torch
from torch import Tensor

from smo_pyro.process import waves
from smo_pyro.process.options import SpectralOptions
from smo_pyro.process.simplex import project_to_ball
from smo_pyro.process.threshold import step

SPARE_WEIGHT = 1e-3  # the most that all unused bumps hold together


@dataclass(frozen=True)
class SpectralProcess(SpectralOptions):
    """Phases cut from a sum of waves. softmax(phi) weighs Gaussian bumps in the spectral density.

    shape: pixels, [y, x] or [z, y, x].
    volume_fraction: of phase 1; or one for each of three or more phases.
    convention: "exact" meets the volume fractions; "smo" is the paper's published code.
    phi: where the design starts (default: a flat spectrum).
    max_wavenumber, modes: the waves along each axis (65 and 35; in 3-D 40 and 14).
    basis, bandwidth: the bumps along each axis (10; in 3-D 5) and their width.
    tilted: give each diagonal direction its own weights, so that features may lean.
    sharpness: the slope of the smooth step that lends the threshold its gradient.
    start_spread: the range of the standard deviations of `random_phi`.
    max_change: the share of the spectral weight that may move away from `phi`.
    unit_length: wavenumbers are radians per this many pixels. By default it is the longest side,
        and a larger shape shows the same features more finely; if given, it shows more of them.
    """

    @property
    def initial_phi(self) -> Tensor:
        return torch.zeros(self.phi_size) if self.phi is None else torch.tensor(self.phi)

    @property
    def noise(self) -> dist.TorchDistribution:
        return dist.Normal(0.0, 1.0).expand([self.psi_size]).to_event(1)

    def microstructure(self, phi: Tensor, psi: Tensor) -> Tensor:
        """phi (..., D) and psi (..., Z) -> (..., *shape) phase numbers."""
        return self.threshold(self.field(phi, psi), self.volume_fraction)

    def field(self, phi: Tensor, psi: Tensor) -> Tensor:
        """phi (..., D) and psi (..., Z) -> (..., *shape): the field before it is cut."""
        tables = _tables(self, psi.dtype, psi.device)
        amplitudes = (2 * self._wave_variances(phi.to(psi)) + 1e-20).sqrt()
        angles = math.pi * (1 + torch.erf(psi / math.sqrt(2)))
        angles = angles.unflatten(-1, (-1, amplitudes.shape[-1]))
        return waves.sum_waves(amplitudes, angles, tables.addition, tables.harmonics)

    def threshold(
        self, field: Tensor, volume_fraction: float | tuple[float, ...] | Tensor
    ) -> Tensor:
        """Cut a unit-variance field (..., *shape) into phases, differentiably in both arguments.

        A number or a tensor (...,) is the fraction of phase 1; a tuple has one per phase.
        """
        if isinstance(volume_fraction, tuple):
            below = torch.tensor(volume_fraction).cumsum(0)
            levels = torch.special.ndtri(below[:-1] / below[-1]).tolist()
            first, *others = (step(field - level, self.sharpness) for level in levels)
            return sum(others, first)
        level = -torch.special.ndtri(torch.as_tensor(volume_fraction).to(field))
        return step(field - level[(..., *[None] * len(self.shape))], self.sharpness)

    def random_phi(self, n: int) -> Tensor:
        """(n, D) from nearly flat spectra to those with two or three bumps, within `max_change`."""
        low, high = self.start_spread
        phi = torch.randn(n, self.phi_size) * (low + (high - low) * torch.rand(n, 1))
        if self.max_change is None:
            return phi
        return project_to_ball(phi, self.initial_phi, self.max_change * torch.rand(n, 1).sqrt())

    def project(self, phi: Tensor) -> Tensor:
        """The nearest phi (..., D) within `max_change` of the start, with no weight quite lost.

        A softmax weight that fell further could not come back within a search.
        """
        phi = phi.maximum(phi.amax(-1, keepdim=True) + math.log(SPARE_WEIGHT / phi.shape[-1]))
        if self.max_change is None:
            return phi
        return project_to_ball(phi, self.initial_phi.to(phi), self.max_change)

    def spectrum(self, phi: Tensor) -> Tensor:
        """phi (D,) -> the spectral density from -max_wavenumber to max_wavenumber on each axis."""
        ndim, last = len(self.shape), self.modes - 1
        density = self._density(phi).expand(2 ** (ndim - 1), *[-1] * ndim)
        whole = phi.new_zeros([2 * last + 1] * ndim)
        count = torch.zeros_like(whole)
        for signs, part in zip(waves.directions(ndim), density, strict=True):
            for side in (1, -1):
                indices = [last + side * sign * torch.arange(self.modes) for sign in signs]
                where = torch.meshgrid(*indices, indexing="ij")
                whole[where] += part
                count[where] += 1
        return whole / count

    def correlation(self, phi: Tensor, max_lag: int) -> Tensor:
        """phi (..., D) -> the field's correlation at lags of -max_lag to max_lag pixels an axis."""
        ndim = len(self.shape)
        lags = torch.arange(-max_lag, max_lag + 1).to(phi) * self.pixel_size
        axis = waves.harmonics(torch.linspace(0, self.max_wavenumber, self.modes).to(phi), lags)
        variances = self._wave_variances(phi)
        in_phase = phi.new_zeros(2 ** (ndim - 1), variances.shape[-1])
        shares = variances / (variances + in_phase).sum((-2, -1), keepdim=True)
        return waves.sum_waves(shares, in_phase, waves.angle_addition(ndim).to(phi), [axis] * ndim)

    def _density(self, phi: Tensor) -> Tensor:
        """phi (..., D) -> (..., directions or 1, *modes)."""
        ndim = len(self.shape)
        weights = phi.softmax(-1).clamp_min(1e-15).unflatten(-1, (-1, *[self.basis] * ndim))
        bumps = _tables(self, phi.dtype, phi.device).bumps
        return waves.contract(weights * weights.shape[-ndim - 1], [bumps] * ndim)

    def _wave_variances(self, phi: Tensor) -> Tensor:
        """phi (..., D) -> (..., directions or 1, modes^ndim)."""
        ndim = len(self.shape)
        quadrature = _tables(self, phi.dtype, phi.device).quadrature
        variances = (self._density(phi) * quadrature).flatten(-ndim)
        if self.convention == "smo":
            return variances
        return variances / (2 ** (ndim - 1) * variances.sum(-1, True).mean(-2, True))


class _Tables(NamedTuple):
    bumps: Tensor  # (basis, modes)
    quadrature: Tensor  # (*modes)
    addition: Tensor  # (2^ndim, 2^ndim)
    harmonics: list[Tensor]  # (2 modes, side) for each axis


@lru_cache(maxsize=16)
@torch.inference_mode(False)  # the cache also serves later calls that need gradients
def _tables(process: SpectralOptions, dtype: torch.dtype, device: torch.device) -> _Tables:
    wavenumbers = torch.linspace(0, process.max_wavenumber, process.modes, dtype=torch.float64)
    centres = torch.linspace(0, process.max_wavenumber, process.basis, dtype=torch.float64)
    bumps = dist.Normal(centres[:, None], process.bandwidth).log_prob(wavenumbers).exp()
    bumps[bumps < 1e-9 * bumps.max()] = 0  # far tails would become slow denormal numbers
    offset = 0.5 if process.convention == "exact" else 0.0
    points = [(torch.arange(side).double() + offset) * process.pixel_size for side in process.shape]
    return _Tables(
        bumps.to(device, dtype),
        _quadrature(process).to(device, dtype),
        waves.angle_addition(len(process.shape)).to(device, dtype),
        [waves.harmonics(wavenumbers, axis).to(device, dtype) for axis in points],
    )


def _quadrature(process: SpectralOptions) -> Tensor:
    ndim = len(process.shape)
    weights = torch.ones([process.modes] * ndim, dtype=torch.float64)
    if process.convention == "exact":
        for axis in range(ndim):
            weights.movedim(axis, 0)[[0, -1]] /= 2
    else:
        weights *= 2
        weights[:, 0] = weights[-1, :] = 1
        weights[-1, 0] = 0.25
    return weights * (process.max_wavenumber / process.modes) ** ndim
