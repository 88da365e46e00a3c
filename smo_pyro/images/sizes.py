"""Refuses an image by the size that its header claims, before its pixels are decoded."""

import math
from collections.abc import Sequence

from smo_pyro.errors import InputError
from smo_pyro.limits import MAX_IMAGE_PIXELS

MAX_SINGLE_IMAGE = 2**27  # 11585 x 11585, or 512 cubed


def check_size(source: str, shape: Sequence[int], count: int = 1) -> None:
    """For `count` images of one shape."""
    if math.prod(shape) > MAX_SINGLE_IMAGE:
        raise InputError(
            f"{source} has an image of {' x '.join(map(str, shape))} pixels, above the limit of "
            f"{MAX_SINGLE_IMAGE:,}; crop it or reduce it"
        )
    check_total(source, count * math.prod(shape))


def check_total(source: str, pixels: int) -> None:
    if pixels > MAX_IMAGE_PIXELS:
        raise InputError(
            f"{source} holds {pixels:,} pixels, above the limit of {MAX_IMAGE_PIXELS:,} for one "
            "file; split it into several"
        )
