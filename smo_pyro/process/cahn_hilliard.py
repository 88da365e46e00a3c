"""Spinodal decomposition: a quenched mixture that separates as it anneals."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import pyro.distributions as dist
import torch
from torch import Tensor

from smo_pyro.process.hmc import refuse_hmc_over
from smo_pyro.process.options import CahnHilliardOptions
from smo_pyro.process.ranged import RangedProcess
from smo_pyro.process.threshold import step


@dataclass(frozen=True)
class CahnHilliardProcess(CahnHilliardOptions, RangedProcess):
    """dc/dt = laplacian(c^3 - quench_depth c - div(K grad c)) on a periodic grid of unit pixels.

    Each of the four physical parameters is a (low, high) range to design within, or one fixed
    number. phi = 0 is the middle of every range.

    Args:
        shape: Pixels, [y, x] or [z, y, x].
        composition: The mean share of the component that phase 1 is rich in, (1 + mean c) / 2.
        annealing_time: In units of pixel^2 / diffusivity.
        quench_depth: 1 - T / T_critical.
        anisotropy: K along x over K along the other axes; above 1, features stretch along x.
        phi: Where the design starts.
        shares: Settings that add up to a total, as for `FunctionProcess`.
        constraints: Limits on several settings together, as for `FunctionProcess`.
        increments: By name, the step in which a setting moves.
        interface_width: In pixels; the square root of the geometric mean of K.
        fluctuation: The standard deviation of c at the start, which `psi` scales pixel by pixel.
        steps: Time steps, the same at every phi; by default enough for the whole of the ranges.
        sharpness: The slope of the smooth step that lends the threshold its gradient.
    """

    @property
    def noise(self) -> dist.TorchDistribution:
        """The distribution of `psi`: the starting fluctuation of each pixel."""
        return dist.Normal(0.0, 1.0).expand([math.prod(self.shape)]).to_event(1)

    def microstructure(self, phi: Tensor, psi: Tensor) -> Tensor:
        """Phase numbers (..., *shape): 1 on the rich side of the interfaces.

        Args:
            phi: (..., 4) designs.
            psi: (..., Z) noise.
        """
        refuse_hmc_over(psi)
        excess = self.field(phi, psi)
        excess = excess - self._mean(excess)
        excess = excess / (self._mean(excess * excess) + 1e-12).sqrt()
        # Half the skewness lies midway between two plateaus, and is 0 before any have formed.
        return step(excess - self._mean(excess**3) / 2, self.sharpness)

    def field(self, phi: Tensor, psi: Tensor) -> Tensor:
        """c (..., *shape) at the end of the anneal.

        Args:
            phi: (..., 4) designs.
            psi: (..., Z) noise.
        """
        return deque(self.anneal(phi, psi), maxlen=1).pop()

    def anneal(self, phi: Tensor, psi: Tensor) -> Iterator[Tensor]:
        """Yield c (..., *shape) at the start and after each time step.

        Args:
            phi: (..., 4) designs.
            psi: (..., Z) noise.
        """
        composition, time, depth, anisotropy = self._on_grid(phi.to(psi))
        laplacian, gradient_energy = self._symbols(anisotropy)
        fluctuation = self.fluctuation * psi.unflatten(-1, self.shape)
        mean, ndim = 2 * composition - 1, len(self.shape)
        c = mean + (fluctuation - self._mean(fluctuation))
        yield c
        waves = torch.fft.rfftn(c, dim=self._axes)
        # Separation is fast and coarsening slow, so the steps grow.
        for share in torch.linspace(0, 1, self.steps + 1, dtype=torch.float64).pow(1.5).diff():
            dt, square = time * share.item(), c * c
            # Exponential Euler, with c^3 linearised by one slope for all pixels. This one is exact
            # for small fluctuations, and stable once the first pixel has reached a plateau.
            slope = mean**2 + 2 * square.flatten(-ndim).max(-1).values[(..., *[None] * ndim)]
            exponent = (dt * laplacian) * (gradient_energy + (slope - depth))
            # The unstable term stays in real space: among the waves it would amplify the rounding
            # errors that irfftn drops and c^3 therefore never checks.
            bulk = torch.fft.rfftn(c * (square - depth), dim=self._axes)
            potential = bulk + gradient_energy * waves
            waves = waves + (dt * laplacian * _relative_growth(exponent)) * potential
            c = torch.fft.irfftn(waves, self.shape, dim=self._axes)
            yield c

    def free_energy(self, phi: Tensor, field: Tensor) -> Tensor:
        """The free energy per pixel (...,).

        Args:
            phi: (..., 4) designs.
            field: (..., *shape) values of c.
        """
        _, _, depth, anisotropy = self._on_grid(phi.to(field))
        waves = self._symbols(anisotropy)[1] * torch.fft.rfftn(field, dim=self._axes)
        gradient = field * torch.fft.irfftn(waves, self.shape, dim=self._axes) / 2
        return ((field**2 - depth) ** 2 / 4 + gradient).mean(self._axes)

    def _on_grid(self, phi: Tensor) -> list[Tensor]:
        return [value[(..., *[None] * len(self.shape))] for value in self._values(phi).values()]

    def _symbols(self, anisotropy: Tensor) -> tuple[Tensor, Tensor]:
        """The Fourier symbols of the Laplacian and of -div(K grad)."""
        axes = [*map(torch.fft.fftfreq, self.shape[:-1]), torch.fft.rfftfreq(self.shape[-1])]
        grid = torch.meshgrid(*[2 * math.pi * axis.to(anisotropy) for axis in axes], indexing="ij")
        along, across = grid[-1] ** 2, sum(wavenumber**2 for wavenumber in grid[:-1])
        scale = self.interface_width**2 / anisotropy ** (1 / len(self.shape))
        return -(along + across), scale * (anisotropy * along + across)

    @property
    def _axes(self) -> tuple[int, ...]:
        return tuple(range(-len(self.shape), 0))

    def _mean(self, values: Tensor) -> Tensor:
        return values.mean(self._axes, keepdim=True)


def _relative_growth(exponent: Tensor) -> Tensor:
    """(exp(z) - 1) / z. Growth in one step is capped, since the cubic term would overshoot."""
    z = exponent.clamp_max(1.0)
    z = torch.where(z.abs() < 1e-6, 1e-6, z)
    return torch.expm1(z.clamp_min(-30)) / z
