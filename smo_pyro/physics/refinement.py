"""Images with each pixel split into several elements a side."""

import math
from collections.abc import Iterator
from numbers import Integral

import numpy as np

from smo_pyro.support.errors import InputError

ELEMENTS_AT_ONCE = 2**20


def checked_refine(refine: object) -> int:
    if isinstance(refine, bool) or not isinstance(refine, Integral) or int(refine) < 1:
        raise InputError(f"refine is {refine!r}; give the elements a pixel side: 1, 2, 3, ...")
    return int(refine)


def refined_shape(shape: tuple[int, ...], refine: int) -> tuple[int, ...]:
    return tuple(refine * length for length in shape)


def enlarged(images: np.ndarray, refine: int) -> np.ndarray:
    """(N, *shape) -> contiguous (N, *refined shape)"""
    if refine > 1:
        for axis in range(images.ndim - 1, 0, -1):
            images = images.repeat(refine, axis)
    return np.ascontiguousarray(images)


def summed_onto_pixels(fields: np.ndarray, refine: int) -> np.ndarray:
    """(N, entries, *refined shape) -> (N, entries, *shape)"""
    if refine > 1:
        for axis in range(2, fields.ndim):
            before, after = fields.shape[:axis], fields.shape[axis + 1 :]
            fields = fields.reshape(*before, -1, refine, *after).sum(axis + 1)
    return fields


def batches(rows: np.ndarray, shape: tuple[int, ...], refine: int) -> Iterator[np.ndarray]:
    """`rows` in pieces whose refined images take little memory, and that fill the SIMD lanes."""
    fitting = max(1, ELEMENTS_AT_ONCE // math.prod(refined_shape(shape, refine)))
    size = 2 ** int(math.log2(fitting))
    for start in range(0, len(rows), size):
        yield rows[start : start + size]
