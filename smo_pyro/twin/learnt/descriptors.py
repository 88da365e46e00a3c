"""A few numbers that describe a material, and the microstructures that they stand for.

In order, for P phases and m = ndim (ndim + 1) / 2 - 1:

- P - 1 levels: the probit of each phase's share of what the phases before it leave;
- fineness: the logarithm of the root-mean-square wavenumber, in radians per pixel;
- m numbers of stretch: the traceless part of the logarithm of that wavenumber as a tensor;
- m numbers of order: how much of the stretch is owed to waves that prefer some directions;
- breadth: the logarithm of the spread of the logarithm of the wavenumber;
- tail: the logarithm of the power with which the spectrum falls off; 2 is Gaussian;
- skew: how much of its own square is mixed into the field. Above 0 the last phase rounds up into
  droplets more than in a Gaussian field, and below 0 the first does.

The fineness and the stretch fix the interface that a line in any direction meets, whatever the
rest is. The noise of the numbers that a picture shows less clearly therefore stays out of them.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cache

import torch
from scipy.fft import next_fast_len
from torch import Tensor

from smo_pyro.process.threshold import cut_to_fraction

SHARPNESS = 6.0  # of the smooth step, for a field of variance 1
PADDING = 1.5  # of an axis that is not periodic, so that its two ends are not neighbours
BREADTH = (math.log(0.06), math.log(2.0))
TAIL = (math.log(0.2), math.log(12.0))
LARGEST_ORDER = 12.0


def anisotropies(ndim: int) -> int:
    """How many numbers a traceless symmetric matrix has."""
    return ndim * (ndim + 1) // 2 - 1


def levels_of(fractions: Tensor) -> Tensor:
    """Volume fractions (..., P) -> levels (..., P - 1)."""
    left = fractions.flip(-1).cumsum(-1).flip(-1)
    return torch.special.ndtri(fractions / left)[..., :-1]


def lattice(shape: Sequence[int], periodic: Sequence[bool]) -> tuple[int, ...]:
    """The periodic grid on which the field is made, and of which `shape` is a corner."""
    return tuple(
        side if wraps else next_fast_len(math.ceil(PADDING * side), real=True)
        for side, wraps in zip(shape, periodic, strict=True)
    )


def wavenumbers(grid: Sequence[int]) -> list[Tensor]:
    """Of each axis, in the order of `rfftn`."""
    cycles = [*map(torch.fft.fftfreq, grid[:-1]), torch.fft.rfftfreq(grid[-1])]
    return [2 * math.pi * axis for axis in cycles]


def density(texture: Tensor, grid: Sequence[int]) -> Tensor:
    """The descriptors from fineness to tail (..., 2 m + 3) -> the spectrum (..., waves)."""
    ndim, basis = len(grid), _traceless_basis(len(grid)).to(texture)
    fineness, stretch, order, breadth, tail = texture.split([1, *[len(basis)] * 2, 1, 1], -1)
    stretch = torch.tensordot(stretch, basis, 1)
    order = torch.tensordot(order.clamp(-LARGEST_ORDER, LARGEST_ORDER), basis, 1)
    # The radius follows a generalised gamma distribution, scaled to a mean square of 1.
    power = tail.clamp(*TAIL).exp()
    rise = 1 / (power * (2 * breadth.clamp(*BREADTH)).exp())
    log_scale = (((rise + 2) / power).lgamma() - (rise / power).lgamma()) / 2 - fineness
    units = _directions(ndim).to(texture)
    weights = ((units @ order) * units).sum(-1).softmax(-1)
    scatter = ndim * (units.T * weights[..., None, :]) @ units
    mapping = torch.linalg.cholesky(scatter) @ torch.linalg.matrix_exp(-stretch)
    axes = torch.meshgrid(*[axis.to(texture) for axis in wavenumbers(grid)], indexing="ij")
    vectors = mapping @ torch.stack(axes).flatten(1)[:, 1:]
    squares = (vectors * vectors).sum(-2)
    log_radius = squares.log() / 2 + log_scale
    radial = (rise - ndim) * log_radius - (power * log_radius).clamp_max(20).exp()
    logs = radial + ((order @ vectors) * vectors).sum(-2) / squares
    logs = (logs - logs.amax(-1, keepdim=True)).clamp_min(-30)
    return torch.nn.functional.pad(logs.exp(), (1, 0))  # the mean is left to the cut


def generate(descriptors: Tensor, white: Tensor, shape: Sequence[int], phases: int) -> Tensor:
    """descriptors (..., K) and white noise (..., *lattice) -> nested phases (..., *shape)."""
    ndim = len(shape)
    axes, grid = tuple(range(-ndim, 0)), white.shape[-ndim:]
    waves = torch.fft.rfftn(white.contiguous(), dim=axes)  # torch 2.6 fails on a broadcast one
    amplitudes = (density(descriptors[..., phases - 1 : -1], grid) + 1e-20).sqrt()
    amplitudes = amplitudes.unflatten(-1, waves.shape[-ndim:])

    def filtered(waves: Tensor) -> Tensor:
        field = torch.fft.irfftn(waves * amplitudes, grid, axes)
        return field * ((field * field).mean(axes, keepdim=True) + 1e-20).rsqrt()

    # Filtering the square alike leaves the spectrum about as it is, and locks the waves' phases.
    field, skew = filtered(waves), descriptors[..., -1:].unflatten(-1, [1] * ndim)
    field = field + skew * filtered(torch.fft.rfftn(field * field, dim=axes))
    field = field[(..., *map(slice, shape))].flatten(-ndim)
    field = field * (field.var(-1, keepdim=True) + 1e-12).rsqrt()  # autoguides start at no noise
    above = torch.special.ndtr(-descriptors[..., : phases - 1]).cumprod(-1)
    cuts = [cut_to_fraction(field, share, SHARPNESS) for share in above.unbind(-1)]
    return torch.stack(cuts).sum(0).unflatten(-1, tuple(shape))


@cache
@torch.inference_mode(False)
def _traceless_basis(ndim: int) -> Tensor:
    """(m, ndim, ndim), each of the norm of diag(1, -1)."""
    basis = torch.zeros(anisotropies(ndim), ndim, ndim, dtype=torch.float64, device="cpu")
    for axis in range(1, ndim):
        diagonal = basis.new_tensor([1.0] * axis + [-axis] + [0] * (ndim - axis - 1))
        basis[axis - 1] = (diagonal * math.sqrt(2) / diagonal.norm()).diag()
    for index, (row, column) in enumerate(itertools.combinations(range(ndim), 2), ndim - 1):
        basis[index, row, column] = basis[index, column, row] = 1
    return basis


@cache
@torch.inference_mode(False)
def _directions(ndim: int) -> Tensor:
    """(M, ndim) unit vectors, spread evenly over a half circle or a half sphere."""
    index = torch.arange(32 if ndim == 2 else 256, dtype=torch.float64, device="cpu") + 0.5
    share = index / len(index)
    if ndim == 2:
        return torch.stack([(math.pi * share).cos(), (math.pi * share).sin()], -1)
    turn, radius = math.pi * (math.sqrt(5) - 1) * index, (1 - share**2).sqrt()
    return torch.stack([share, radius * turn.cos(), radius * turn.sin()], -1)
