"""The options of `read_images`, from text or Python values to one checked form."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import TypedDict

import numpy as np

from smo_pyro.images.spacing import Spacing, metres, spacing_of
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import Location

type PhaseValues = str | Sequence[float | str | Sequence[float]]
type Crop = str | Mapping[str, tuple[int | None, int | None]]
type PixelSize = float | str | Sequence[float]

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"


class ImageOptions(TypedDict, total=False):
    """The keywords that `label` and `fit` pass on to `read_images`, besides `threshold`."""

    phase_values: PhaseValues | None
    crop: Crop | None
    binning: int
    pixel_size: PixelSize | None
    array: str | None
    channel: int | None
    axes: str | None
    raw_size: str | Sequence[int] | None
    raw_type: str | None
    picture: Location | None


@dataclass(frozen=True)
class Reading:
    """How to get from a file to a grid of values."""

    ndim: int = 2
    crop: dict[str, slice] = field(default_factory=dict)
    binning: int = 1
    array: str | None = None
    channel: int | None = None
    axes: str | None = None
    raw_size: tuple[int, ...] | None = None  # x first
    raw_type: np.dtype | None = None
    spacing: Spacing | None = None  # in place of the file's
    finds_crop: bool = False  # whether margins and surroundings are to be found and left out


def parse_count(flag: str, value: object, least: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{flag} is {value!r}; give a whole number, at least {least}")
    return int(value)


def parse_crop(crop: Crop, ndim: int) -> dict[str, slice]:
    axes = "xyz"[:ndim]
    refusal = InputError(
        f"--crop is {crop!r}; name each of the axes {', '.join(axes)} at most once, with the "
        "pixels to keep, as x=8:72,y=0:-60; or give auto"
    )
    try:
        if isinstance(crop, str):
            parts = "".join(crop.lower().split()).split(",")
        else:
            parts = [f"{axis}={a or ''}:{'' if b is None else b}" for axis, (a, b) in crop.items()]
    except (AttributeError, TypeError, ValueError):
        raise refusal from None
    ranges = {}
    for part in parts:
        match = re.fullmatch(rf"([{axes}])=(-?\d+)?:(-?\d+)?", part)
        if match is None or match[1] in ranges:
            raise refusal
        ranges[match[1]] = slice(*(int(end) if end else None for end in match.groups()[1:]))
    return ranges


def parse_pixel_size(size: PixelSize, ndim: int) -> Spacing:
    text = size if isinstance(size, str) else "x".join(map(str, np.ravel(size)))
    match = re.fullmatch(rf"({_NUMBER}(?:x{_NUMBER})*)(\D*)", "".join(text.lower().split()))
    if match and (not match[2] or metres(match[2])):
        sizes = [float(part) for part in match[1].split("x")]
        if len(sizes) == 1:
            sizes *= ndim
        if len(sizes) >= ndim and min(sizes) > 0 and (spacing := spacing_of(sizes, match[2])):
            return spacing
    raise InputError(
        f"--pixel-size is {size!r}; give a size such as 2e-6 or 2um, or one for each of x, y "
        "and z, such as 1x1x4um"
    )


def parse_axes(axes: str) -> str:
    order = str(axes).lower()
    if len(set(order)) < len(order) or not set("xy") <= set(order) <= set("nzyxc"):
        raise InputError(
            f"--axes is {axes!r}; give a letter for each axis of the array, as xyz or ncyx: "
            "x, y and z for space, c for channels, and n for separate images"
        )
    return order


def parse_raw_size(size: str | Sequence[int]) -> tuple[int, ...]:
    text = size if isinstance(size, str) else "x".join(map(str, np.ravel(size)))
    if not re.fullmatch(r"[1-9]\d*(\s*[x,]\s*[1-9]\d*){1,2}", text.strip().lower()):
        raise InputError(f"--raw-size is {size!r}; give the sides along x, y and z, as 200x160x120")
    return tuple(int(side) for side in re.findall(r"\d+", text))


def parse_raw_type(name: str) -> np.dtype:
    """Little-endian, unless it ends in "be"."""
    match = re.fullmatch(r"(u?int(?:8|16|32|64)|float(?:16|32|64))[-_]?([lb]e)?", str(name).lower())
    if match is None:
        raise InputError(
            f"--raw-type is {name!r}; give a type such as uint8, int16 or float32, "
            "with be at its end for big-endian"
        )
    return np.dtype(match[1]).newbyteorder(">" if match[2] == "be" else "<")


def parse_phase_values(values: PhaseValues) -> list[list[tuple[float | str, float | str]]]:
    """For each phase, the ends of its ranges of values. A colour stays text, as "#ff0000"."""
    try:
        groups = values.split(",") if isinstance(values, str) else list(values)
        phases = [[_range(item) for item in _items(group)] for group in groups]
    except (TypeError, ValueError):
        phases = []
    if not 2 <= len(phases) < 256 or not all(phases):
        raise InputError(
            f"--phases is {values!r}; give the stored values of phases 0, 1, ..., as 255,0. "
            "Merge values with + or a range, as 0,85+170 or 0,1:255"
        )
    return phases


def _items(group: float | str | Sequence[float]) -> list[str]:
    if isinstance(group, str):
        return re.split(r"(?<=[\d:])\+|(?<=#.{6})\+", "".join(group.lower().split()))
    items = [group] if isinstance(group, Real) else np.ravel(group).tolist()
    return [item.lower() if isinstance(item, str) else repr(float(item)) for item in items]


def _range(item: str) -> tuple[float | str, float | str]:
    if re.fullmatch(r"#[0-9a-f]{6}", item):
        return item, item
    start, colon, end = item.partition(":")
    low, high = (float(start or -math.inf), float(end or math.inf)) if colon else [float(item)] * 2
    if not low <= high:
        raise ValueError(item)
    return low, high
