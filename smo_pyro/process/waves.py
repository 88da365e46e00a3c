"""Sums of plane waves whose wave vectors lie on a grid, one matrix product per axis."""

import itertools
import math

import torch
from torch import Tensor


def directions(ndim: int) -> list[tuple[int, ...]]:
    """The signs of a wave vector's components. That of x stays +, since k and -k are one wave."""
    return [(*signs, 1) for signs in itertools.product((1, -1), repeat=ndim - 1)]


def angle_addition(ndim: int) -> Tensor:
    """(2^ndim, 2^ndim): expands cos(k.x + t) into products of one cosine or sine per axis.

    Columns are cos t for each direction, then sin t. Rows are the products, cosines first.
    """
    factors = torch.tensor(
        [
            [
                math.prod(1j * sign if sine else 1 for sign, sine in zip(signs, sines, strict=True))
                for signs in directions(ndim)
            ]
            for sines in itertools.product((False, True), repeat=ndim)
        ],
        dtype=torch.complex128,
    )
    return torch.cat([factors.real, -factors.imag], dim=1)


def harmonics(wavenumbers: Tensor, points: Tensor) -> Tensor:
    """wavenumbers (K,) and points (P,) -> (2 K, P): the cosines, then the sines."""
    angles = wavenumbers[:, None] * points
    return torch.cat([angles.cos(), angles.sin()])


def contract(values: Tensor, matrices: list[Tensor]) -> Tensor:
    """Multiply each of the last axes of `values` (..., *K) by its matrix (K, P) -> (..., *P)."""
    *leading, last = matrices
    values = values @ last
    for axis, matrix in zip(range(-2, -len(matrices) - 1, -1), reversed(leading), strict=True):
        inner = values.shape[axis + 1 :]
        values = (matrix.T @ values.flatten(axis + 1)).unflatten(-1, inner)
    return values


def sum_waves(amplitudes: Tensor, angles: Tensor, addition: Tensor, axes: list[Tensor]) -> Tensor:
    """The sum of amplitude cos(k.x + angle) over directions and wavenumbers.

    amplitudes and angles: (..., directions, K^ndim); addition: from `angle_addition`;
    axes: the `harmonics` of each axis. Returns (..., *points).
    """
    ndim, modes = len(axes), len(axes[0]) // 2
    terms = torch.cat([amplitudes * angles.cos(), amplitudes * angles.sin()], dim=-2)
    batch = terms.shape[:-2]
    products = (addition @ terms).reshape(-1, *[2] * ndim, *[modes] * ndim)
    paired = [index for axis in range(1, ndim + 1) for index in (axis, axis + ndim)]
    return contract(products.permute(0, *paired).reshape(*batch, *[2 * modes] * ndim), axes)


def random_waves(variances: Tensor, psi: Tensor, addition: Tensor, axes: list[Tensor]) -> Tensor:
    """`sum_waves` with uniform phase angles, made from standard normal psi (..., waves).

    variances: (..., directions or 1, K^ndim), what each wave adds to the field's variance.
    """
    amplitudes = (2 * variances + 1e-20).sqrt()
    angles = math.pi * (1 + torch.erf(psi / math.sqrt(2)))
    return sum_waves(amplitudes, angles.unflatten(-1, (-1, amplitudes.shape[-1])), addition, axes)
