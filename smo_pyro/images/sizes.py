"""Refuses an image by the size that its header claims, before its pixels are decoded."""

import math
from collections.abc import Sequence

from smo_pyro.images.options import Reading
from smo_pyro.support.errors import InputError
from smo_pyro.support.limits import MAX_IMAGE_PIXELS

MAX_SINGLE_IMAGE = 2**27  # 11585 x 11585, or 512 cubed


def check_size(source: str, shape: Sequence[int], reading: Reading, count: int = 1) -> None:
    """For `count` images of one shape, which are to be loaded."""
    if not (reading.crop or reading.finds_crop) and reading.binning == 1:
        check_image(source, shape)
    check_total(source, count * math.prod(shape))


def check_image(source: str, shape: Sequence[int]) -> None:
    if math.prod(shape) > MAX_SINGLE_IMAGE:
        raise InputError(
            f"{source} has an image of {shape_text(shape)} pixels, above the limit of "
            f"{MAX_SINGLE_IMAGE:,}; reduce it with --crop or --bin"
        )


def check_total(source: str, pixels: int) -> None:
    if pixels > MAX_IMAGE_PIXELS:
        raise InputError(
            f"{source} holds {pixels:,} pixels, above the limit of {MAX_IMAGE_PIXELS:,} for a file "
            "that must be loaded whole; split it, or save it as raw or .npy"
        )


def shape_text(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))
