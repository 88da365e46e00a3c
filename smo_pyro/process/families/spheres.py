"""Random spheres, and each pixel's distances to the nearest three.

The spheres live in a space with one of them to each unit cell, on which the grid is a window.
A change of size or stretch zooms that window, so a draw changes smoothly with its settings.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from smo_pyro.process.options.families import WIDEST_SIZE, cells_for
from smo_pyro.support.native import call, load_kernel

KERNEL = Path(__file__).with_name("spheres.c")
NEAREST = 3
SWELLING = 0.015  # of the radii


def scatter(noise: Tensor, extents: Sequence[float], spread: Tensor) -> tuple[Tensor, Tensor]:
    """The centres (*cells, ndim) and radii (*cells) of spheres whose mean volume is 1.

    Args:
        noise: (*lattice, ndim + 1) standard normal numbers. Only the middle of it is used.
        extents: Of the window, in cells.
        spread: The standard deviation of the logarithm of a radius.
    """
    ndim = len(extents)
    for axis, extent in enumerate(extents):
        count = min(cells_for(extent), noise.shape[axis])
        noise = noise.narrow(axis, (noise.shape[axis] - count) // 2, count)
    axes = [torch.arange(count).to(noise) - (count - 1) / 2 for count in noise.shape[:-1]]
    # A lattice that is shaken by a whole cell leaves no trace of its rows.
    centres = torch.stack(torch.meshgrid(*axes, indexing="ij"), -1) + noise[..., :ndim]
    radii = (spread * noise[..., ndim].clamp(-WIDEST_SIZE, WIDEST_SIZE)).exp()
    mean_volume = 2 * (ndim - 1) * math.pi / ndim * (radii**ndim).mean()
    return centres, radii / mean_volume ** (1 / ndim)


def pushed_apart(centres: Tensor, radii: Tensor, fraction: Tensor) -> Tensor:
    """The centres, moved until cores that fill `fraction` of space do not overlap.

    `radii` are those of spheres that would fill it all. The centres are wrapped into the box.
    """
    ndim = centres.shape[-1]
    scale = (fraction + 1e-9) ** (1 / ndim)
    found = _relaxed(centres, radii * scale)
    sides = centres.new_tensor(centres.shape[:-1])
    moved = found - sides * (found / sides).round() + (centres - centres.detach())
    if not scale.requires_grad:
        return moved
    # The pushing has no formula, so its slope is taken from letting the cores swell a little.
    slope = (_relaxed(found, radii * (scale + SWELLING)) - found) / SWELLING
    return moved + slope * (scale - scale.detach())


def _relaxed(centres: Tensor, cores: Tensor) -> Tensor:
    moved, radii = _in_3d(centres), _floats(cores)
    if np.isfinite(radii).all() and np.isfinite(moved).all():
        box = np.array((1, *cores.shape)[-3:])
        if call(load_kernel(KERNEL).push_apart, moved, radii, radii.size, box):
            raise MemoryError("there is no room to list the neighbours of the particles")
    return torch.from_numpy(moved[:, -cores.ndim :]).to(centres).view(centres.shape)


def distances(centres: Tensor, radii: Tensor, steps: Tensor, shape: Sequence[int]) -> Tensor:
    """(3, pixels): from each pixel to the nearest three surfaces, below 0 inside a sphere.

    The grid's middle lies at the origin, and `steps` (ndim,) is the spacing of its pixels.
    """
    return _Distances.apply(centres, radii, steps, tuple(shape))


class _Distances(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, centres: Tensor, radii: Tensor, steps: Tensor, shape: tuple[int, ...]
    ) -> Tensor:
        found = np.empty((NEAREST, math.prod(shape)), np.float32)
        owners = np.empty(found.shape, np.int32) if any(ctx.needs_input_grad) else None
        grid = np.array((1, *shape)[-3:])
        spacing = np.nan_to_num(_in_3d(steps), nan=1.0, posinf=1.0).clip(min=1e-9)
        ctx.arrays = _in_3d(centres), _floats(radii), spacing, grid, found, owners
        ctx.cells = radii.shape
        spheres = np.arange(radii.numel(), dtype=np.int32)
        scratch = np.empty(len(spheres), np.float32)
        call(load_kernel(KERNEL).find_nearest, *ctx.arrays, spheres, len(spheres), scratch)
        return torch.from_numpy(found).to(centres)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, Tensor, None]:
        ndim = len(ctx.cells)
        sums = np.zeros((*ctx.cells, 3)), np.zeros(ctx.cells), np.zeros(3)
        call(load_kernel(KERNEL).pull_back, *ctx.arrays, _floats(gradient), *sums)
        by_centres, by_radii, by_steps = (torch.from_numpy(part).to(gradient) for part in sums)
        return by_centres[..., -ndim:], by_radii, by_steps[-ndim:], None


def _floats(values: Tensor) -> np.ndarray:
    return np.ascontiguousarray(values.detach().cpu().numpy(), np.float32)


def _in_3d(vectors: Tensor) -> np.ndarray:
    """(..., ndim) -> a new array (N, 3)."""
    ndim = vectors.shape[-1]
    padded = np.zeros((vectors.numel() // ndim, 3), np.float32)
    padded[:, -ndim:] = _floats(vectors).reshape(-1, ndim)
    return padded
