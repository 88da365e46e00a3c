"""Particles, fibres and flakes: ellipsoids scattered until they fill a volume fraction."""

import logging
import math
from dataclasses import dataclass

import pyro.distributions as dist
import torch
from torch import Tensor

from smo_pyro.process.ellipsoids import Cover, cover
from smo_pyro.process.hmc import refuse_hmc_over
from smo_pyro.process.options import ParticleOptions
from smo_pyro.process.options.checks import FINEST_FEATURE
from smo_pyro.process.ranged import RangedProcess
from smo_pyro.process.threshold import hold_fraction, quantiles, slope, step

logger = logging.getLogger(__name__)

SHARPNESS = 10.0  # of the smooth step, per radius
REACH = 1.25  # radii; the smooth step has all but ended there
WIDEST_SIZE = 3.0  # standard deviations
SPARE_COVER = 1.15  # of the volume that is expected to be enough


@dataclass(frozen=True)
class ParticleProcess(ParticleOptions, RangedProcess):
    """Ellipsoids of phase 1, which may overlap, at random places on a periodic grid.

    They are added in turn until the volume fraction is met; the last is shrunk to meet it exactly.
    Each of the five settings is a (low, high) range to design within, or one fixed number.

    Args:
        shape: Pixels, [y, x] or [z, y, x].
        volume_fraction: Of phase 1, in every draw.
        size: The median diameter across a particle's own axis, in pixels.
        size_spread: The standard deviation of the logarithm of the size.
        aspect_ratio: Length along its own axis over diameter: above 1 fibres, below 1 flakes.
        alignment: The orientation factor of the particles' axes about `axis`: 1 along it, 0 at
            random, and across it -1 in 2-D or -0.5 in 3-D. By default all of that is designed.
        axis: "x", "y" or "z".
        phi: Where the design starts. Zeros are the middle of every range.
        shares: Settings that add up to a total, as for `FunctionProcess`.
        constraints: Limits on several settings together, as for `FunctionProcess`.
        increments: By name, the step in which a setting moves.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.thinnest < FINEST_FEATURE:
            logger.warning(
                "Particles %.2g pixels thick are too fine for the grid, so a design may rest on "
                "single pixels. Raise the lowest size, and the shape with it.",
                self.thinnest,
            )

    @property
    def noise(self) -> dist.TorchDistribution:
        """The distribution of `psi`: each particle's place, size and direction."""
        return dist.Normal(0.0, 1.0).expand([self.particles * 2 * len(self.shape)]).to_event(1)

    def microstructure(self, phi: Tensor, psi: Tensor) -> Tensor:
        """Phase numbers (..., *shape): 1 in the particles.

        Args:
            phi: (..., 5) designs.
            psi: (..., Z) noise.
        """
        refuse_hmc_over(psi)
        batch = torch.broadcast_shapes(phi.shape[:-1], psi.shape[:-1])
        phi, psi = (part.expand(*batch, -1).reshape(math.prod(batch), -1) for part in (phi, psi))
        values = self._values(phi.to(psi))
        fraction, pixels = values["volume_fraction"], math.prod(self.shape)
        (owners, places, squares), last = self._scatter(values, psi)

        # Particles before the last one have radius 1, and those after it are left out.
        arrived = (last.index_select(0, places // pixels) - owners).to(psi)
        excess = arrived.clamp(0, 1).sqrt() + 1e-6 - (squares + 1e-12).sqrt()
        excess = torch.where(arrived < 0, -1, excess)
        field = psi.new_full([len(psi) * pixels], -1).scatter_reduce(0, places, excess, "amax")
        # The volume fraction changes by the growth of the last particle, where it lies free.
        is_free = (arrived < 1) & (excess == field.detach().index_select(0, places))
        rim = torch.zeros_like(field).index_add_(0, places, is_free * slope(excess, SHARPNESS))
        image = step(field, SHARPNESS).view(-1, pixels)
        return hold_fraction(image, fraction, rim.view(-1, pixels)).view(*batch, *self.shape)

    def _scatter(self, values: dict[str, Tensor], psi: Tensor) -> tuple[Cover, Tensor]:
        """The pixels of enough particles, and (N,) the number of the last plus its |u|^2.

        Pixels are numbered through the whole batch, and particles within each draw.
        """
        ndim, pixels = len(self.shape), math.prod(self.shape)
        noise = psi.unflatten(-1, (self.particles, 2 * ndim))
        spread = values["size_spread"][:, None] * noise[..., ndim].clamp(-WIDEST_SIZE, WIDEST_SIZE)
        sizes, aspect = values["size"][:, None] * spread.exp(), values["aspect_ratio"]
        fraction = values["volume_fraction"].detach().nan_to_num(0.5)
        volumes = (self.unit_volume * aspect[:, None] * sizes**ndim).detach()
        before, enough = volumes.cumsum(1) - volumes, -SPARE_COVER * pixels * (-fraction).log1p()
        while True:
            draws, numbers = (before < enough[:, None]).nonzero(as_tuple=True)
            chosen = noise[draws, numbers]
            along = self._directions(chosen[:, ndim + 1 :], values["alignment"][draws])
            stretch = (aspect[draws, None, None] ** 2 - 1) * along[:, :, None] * along[:, None, :]
            factors = torch.linalg.cholesky(torch.eye(ndim).to(psi) + stretch)
            centres = torch.special.ndtr(chosen[:, :ndim]) * psi.new_tensor(self.shape)
            radii = sizes[draws, numbers, None, None] / 2
            found = cover(centres, radii * factors, self.shape, REACH)
            places = found.pixels + (draws * pixels).index_select(0, found.owners)
            found = Cover(numbers.index_select(0, found.owners), places, found.squares)
            last = quantiles(self._arrivals(found, len(psi)), fraction)
            short = (last == self.particles) & (before[:, -1] >= enough)
            if not short.any():
                return found, last
            enough = torch.where(short, 1.5 * enough, enough)

    def _arrivals(self, found: Cover, draws: int) -> Tensor:
        """(N, pixels): when each pixel is covered, if particles grow one by one from a point."""
        squares = found.squares.detach().double()
        times = torch.where(squares < 1, found.owners + squares, self.particles)
        never = squares.new_full([draws * math.prod(self.shape)], self.particles)
        return never.scatter_reduce_(0, found.pixels, times, "amin").view(draws, -1)

    def _directions(self, noise: Tensor, alignment: Tensor) -> Tensor:
        """noise (N, ndim - 1) -> unit vectors (N, ndim) whose orientation factor is `alignment`."""
        if len(self.shape) == 2:
            angle = math.pi * torch.special.ndtr(noise[:, 0])
            # A random direction, stretched in this ratio, has a mean cos(2 angle) of `alignment`.
            along, across = (1 + alignment) * angle.cos(), (1 - alignment) * angle.sin()
            vectors = torch.stack([along, across + 1e-12], -1)
        else:
            # The mean square of uniform^power is 1 / (2 power + 1) = (1 + 2 alignment) / 3.
            power = ((1 - alignment) / (1 + 2 * alignment + 1e-6)).clamp_min(1e-6)
            log_cosine = power * torch.special.log_ndtr(noise[:, 0])
            sine = (1e-12 - (2 * log_cosine).expm1()).sqrt()
            turn = 2 * math.pi * torch.special.ndtr(noise[:, 1])
            vectors = torch.stack([log_cosine.exp(), sine * turn.cos(), sine * turn.sin()], -1)
        in_xyz = torch.nn.functional.normalize(vectors, dim=-1).roll("xyz".index(self.axis), -1)
        return in_xyz.flip(-1)
