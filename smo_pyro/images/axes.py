"""Which axes of an array are space, channels and separate images."""

import logging

import numpy as np

from smo_pyro.images.options import Reading
from smo_pyro.images.scan import Scan
from smo_pyro.images.shading import Shading, from_colour
from smo_pyro.images.sizes import check_total
from smo_pyro.images.spacing import Spacing, spacing_of
from smo_pyro.support.errors import InputError
from smo_pyro.support.notices import ROUTINE

log = logging.getLogger(__name__)

_MOST_CHANNELS = 8


def arrange(
    source: str,
    array: np.ndarray,
    reading: Reading,
    axes: str | None = None,
    spacing: Spacing | None = None,
) -> Scan:
    """One image (*shape), or a stack (N, *shape), of single values.

    `axes` are letters as for --axes, where the file states them; n may repeat. `spacing` is along
    the file's x, y and z, and stays with those axes of the array whatever they become.
    """
    if array.dtype.kind not in "biuf":
        raise InputError(f"{source} holds values of type {array.dtype}; save real numbers")
    if array.size == 0:
        raise InputError(f"{source} is empty: its shape is {array.shape}")
    stated, is_known = axes, bool(reading.axes or axes)
    axes = reading.axes or axes or guess_axes(source, array, reading)
    if len(axes) != array.ndim:
        raise InputError(f"{source} has shape {array.shape}; give --axes a letter for each axis")
    if reading.ndim == 3 and "z" not in axes:
        raise InputError(f"{source} holds 2-D images (axes {axes}), but the study is 3-D")
    stated = stated or axes
    if reading.ndim == 2 and is_known:
        axes = _as_plane(axes, array.shape)
    if spacing and axes != stated:
        spacing = _renamed(spacing, stated, axes)
    may_be_colour = axes.endswith("c")
    array = array.transpose(sorted(range(array.ndim), key=lambda i: "nzyxc".index(axes[i])))
    shading: Shading = None
    if "c" in axes:
        array, shading = _merge_channels(source, array, reading.channel, may_be_colour)
    elif reading.channel:
        raise InputError(f"{source} has no channels; leave out --channel, or give --axes")
    if array.ndim > reading.ndim + 1:
        array = array.reshape(-1, *array.shape[-reading.ndim :])
    return Scan(source, [array], shading, spacing=spacing)


def _as_plane(axes: str, shape: tuple[int, ...]) -> str:
    """A volume that is one pixel thick along x or y is one section, with z down its rows."""
    sides = dict(zip(axes, shape, strict=True))
    if sides.get("z", 1) > 1 and sides["y"] == 1:
        return axes.translate(str.maketrans("zy", "yz"))
    if sides.get("z", 1) > 1 and sides["x"] == 1:
        return axes.translate(str.maketrans("zyx", "yxz"))
    return axes


def _renamed(spacing: Spacing, stated: str, axes: str) -> Spacing | None:
    """The sizes along the x, y and z of `axes`, from those along the letters of `stated`."""
    sizes = dict(zip("xyz", spacing.sizes, strict=False))
    former = dict(zip(axes, stated, strict=False))
    return spacing_of([sizes.get(former.get(letter, ""), 0) for letter in "xyz"], spacing.unit)


def guess_axes(source: str, array: np.ndarray, reading: Reading) -> str:
    space, shape = "zyx"[-reading.ndim :], array.shape
    extra = array.ndim - reading.ndim
    if extra == 0:
        return space
    if extra in (1, 2) and _ends_with_channels(array, extra):
        return "n" * (extra - 1) + space + "c"
    if extra == 2 and (shape[1] <= 4 or _is_one_hot(np.moveaxis(array, 1, -1))):
        return "nc" + space
    if extra != 1:
        raise InputError(
            f"{source} has shape {shape}, but the study is {reading.ndim}-D; "
            f"give one [{', '.join(space)}] array or a stack of them, or name its --axes"
        )
    if reading.channel is not None:
        return "c" + space
    if shape[0] < min(shape[1:]) and _is_one_hot(np.moveaxis(array, 0, -1)):
        if shape[0] > 2:
            return "c" + space
        log.warning(
            "%s is read as an image and its opposite; if they are channels, give --axes c%s",
            source,
            space,
        )
    return "n" + space


def pick_channel(source: str, array: np.ndarray, channel: int | None) -> np.ndarray:
    """(..., channels) -> (...)"""
    count = array.shape[-1]
    if channel is None and count > 1:
        log.warning("%s: reading the first of %d channels; --channel chooses", source, count)
    if (channel or 0) >= count:
        raise InputError(f"{source} has {count} channel(s); give --channel from 0 to {count - 1}")
    return array[..., channel or 0]


def _ends_with_channels(array: np.ndarray, extra: int) -> bool:
    count, narrowest = array.shape[-1], min(array.shape[-3:-1])
    if count <= 4 and narrowest > _MOST_CHANNELS:
        return True
    if extra == 2 and count == 1:
        return True
    return count < narrowest and _is_one_hot(array)


def _merge_channels(
    source: str, array: np.ndarray, channel: int | None, may_be_colour: bool
) -> tuple[np.ndarray, Shading]:
    """(..., channels) -> (...)"""
    if channel is not None or array.shape[-1] == 1:
        return pick_channel(source, array, channel), None
    check_total(source, array[..., 0].size)
    may_be_colour = may_be_colour and array.shape[-1] in (3, 4)
    if _is_one_hot(array) and not (may_be_colour and array.max() > 1):
        log.warning(
            "%s: its channels add up to one, so channel k is read as the value k",
            source,
            extra=ROUTINE,
        )
        return array.argmax(axis=-1).astype(np.uint8), None
    if may_be_colour:
        log.warning(
            "%s: the last axis of shape %s is read as colour", source, array.shape, extra=ROUTINE
        )
        return from_colour(source, array)
    return pick_channel(source, array, None), None


def _is_one_hot(array: np.ndarray) -> bool:
    """Whether (..., channels) holds a mask, or a probability, for each class."""
    if not 2 <= array.shape[-1] <= _MOST_CHANNELS:
        return False
    whole = 255 if array.dtype == np.uint8 and array[0].max() > 1 else 1
    for part in array:  # most arrays fail on their first part, and need not be loaded
        if part.min() < 0 or not np.allclose(part.sum(axis=-1, dtype=float), whole, rtol=2e-3):
            return False
    return bool((array != array[(0,) * (array.ndim - 1)]).any())
