"""Spinodoids: waves of one length, whose directions lie in cones."""

import itertools
import logging
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import pyro.distributions as dist
import torch
from torch import Tensor

from smo_pyro.process import waves
from smo_pyro.process.hmc import refuse_hmc_over
from smo_pyro.process.options import SpinodoidOptions
from smo_pyro.process.options.checks import FINEST_FEATURE
from smo_pyro.process.ranged import RangedProcess
from smo_pyro.process.threshold import cut_to_fraction

logger = logging.getLogger(__name__)

SHARPNESS = 8.0  # of the smooth step, for a field of variance 1
CONE_EDGE = 1.0  # degrees; the width of the soft edge that gives an angle its gradient
DIRECTIONS = {2: 180, 3: 1500}  # in one quadrant or octant
STRAY_VARIANCE = 1e-4  # in all directions, so that the pixels of a perfect layer do not tie


@dataclass(frozen=True)
class SpinodoidProcess(SpinodoidOptions, RangedProcess):
    """A periodic solid (phase 1) cut from waves that travel within a cone about each axis.

    One open cone gives layers across its axis, two give columns along the third axis, and three a
    cubic or isotropic network. Each setting is a (low, high) range or one fixed number.

    Args:
        shape: Pixels, [z, y, x] or [y, x].
        density: The volume fraction of phase 1, in every draw.
        cone_x: The half-angle of the cone about x, in degrees from 0 to 90.
        cone_y: The same about y.
        cone_z: The same about z, in 3-D only.
        wavelength: In pixels. By default it is a quarter of the shortest side, and at least 4.
        phi: Where the design starts. Zeros are the middle of every range.
        shares: Settings that add up to a total, as for `FunctionProcess`.
        constraints: Limits on several settings together, as for `FunctionProcess`.
        increments: By name, the step in which a setting moves.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.wavelength < 2 * FINEST_FEATURE:
            logger.warning(
                "Waves of %.2g pixels are too fine for the grid, so a design may rest on single "
                "pixels. Raise the wavelength, and the shape with it.",
                self.wavelength,
            )

    @property
    def noise(self) -> dist.TorchDistribution:
        """The distribution of `psi`: one standard normal number for each wave's phase angle."""
        ndim = len(self.shape)
        size = 2 ** (ndim - 1) * _modes(self.shape, self.wavelength) ** ndim
        return dist.Normal(0.0, 1.0).expand([size]).to_event(1)

    def microstructure(self, phi: Tensor, psi: Tensor) -> Tensor:
        """Phase numbers (..., *shape): 1 in the solid.

        Args:
            phi: (..., D) designs.
            psi: (..., Z) noise.
        """
        refuse_hmc_over(psi)
        field = self.field(phi, psi).flatten(-len(self.shape))
        density = self._values(phi.to(psi))["density"]
        return cut_to_fraction(field, density, SHARPNESS).unflatten(-1, self.shape)

    def field(self, phi: Tensor, psi: Tensor) -> Tensor:
        """The field (..., *shape) before it is cut, of variance 1.

        Args:
            phi: (..., D) designs.
            psi: (..., Z) noise.
        """
        ndim, values = len(self.shape), self._values(phi.to(psi))
        tables = _tables(self.shape, self.wavelength, psi.dtype, psi.device)
        cones = torch.stack([values[name] for name in reversed(self.cones)], -1)[..., None, :]
        # The second term closes a cone of 0 degrees altogether.
        inside = ((cones - tables.angles) / CONE_EDGE).sigmoid()
        inside = inside - ((-cones - tables.angles) / CONE_EDGE).sigmoid()
        weights = 1 - (1 - inside).prod(-1) + 1e-12
        weights = weights + STRAY_VARIANCE * weights.mean(-1, keepdim=True)
        variances = psi.new_zeros(*weights.shape[:-1], psi.shape[-1] // 2 ** (ndim - 1))
        parts = (weights[..., None, :] * tables.shares).flatten(-2)
        variances = variances.index_add(-1, tables.neighbours.flatten(), parts)
        variances = variances / (2 ** (ndim - 1) * variances.sum(-1, keepdim=True))
        return waves.random_waves(variances[..., None, :], psi, tables.addition, tables.harmonics)


class _Tables(NamedTuple):
    """Each of M directions shares its weight among the nearest waves that fit the periodic grid."""

    angles: Tensor  # (M, ndim): degrees from each axis of the array
    neighbours: Tensor  # (2^ndim, M): those waves' numbers
    shares: Tensor  # (2^ndim, M)
    addition: Tensor
    harmonics: list[Tensor]


def _modes(shape: tuple[int, ...], wavelength: float) -> int:
    return math.floor(max(shape) / wavelength) + 2


@lru_cache(maxsize=16)
@torch.inference_mode(False)  # the cache also serves later calls that need gradients
def _tables(
    shape: tuple[int, ...], wavelength: float, dtype: torch.dtype, device: torch.device
) -> _Tables:
    ndim, modes = len(shape), _modes(shape, wavelength)
    directions = _even_directions(ndim)
    cycles = directions * torch.tensor(shape) / wavelength
    corners = cycles.floor() + torch.tensor(list(itertools.product((0, 1), repeat=ndim)))[:, None]
    shares = (1 - (corners - cycles).abs()).prod(-1) * (corners.sum(-1) > 0)
    neighbours = (corners.long() * modes ** torch.arange(ndim - 1, -1, -1)).sum(-1)
    wavenumbers = 2 * math.pi * torch.arange(modes, dtype=torch.float64)
    axes = [waves.harmonics(wavenumbers / side, torch.arange(side).double()) for side in shape]
    return _Tables(
        directions.acos().rad2deg().to(device, dtype),
        neighbours.to(device),
        shares.to(device, dtype),
        waves.angle_addition(ndim).to(device, dtype),
        [axis.to(device, dtype) for axis in axes],
    )


def _even_directions(ndim: int) -> Tensor:
    """(M, ndim) unit vectors with no negative entry, which treat all axes alike."""
    index = torch.arange(DIRECTIONS[ndim] // ndim, dtype=torch.float64)
    height = (index + 0.5) / len(index)
    if ndim == 2:
        turn = math.pi / 4 * height
        vectors = torch.stack([turn.cos(), turn.sin()], -1)
    else:
        turn = math.pi / 2 * ((index + 0.5) * (math.sqrt(5) - 1) / 2 % 1)
        radius = (1 - height**2).sqrt()
        vectors = torch.stack([height, radius * turn.cos(), radius * turn.sin()], -1)
    return torch.cat([vectors.roll(shift, -1) for shift in range(ndim)])
