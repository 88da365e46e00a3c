"""What an HDF5 dataset says of its own axes: their order, and the steps along them."""

import json
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smo_pyro.images.spacing import Spacing, spacing_of

if TYPE_CHECKING:
    import h5py

_LETTERS = {
    **dict.fromkeys(("x", "col", "column", "width"), "x"),
    **dict.fromkeys(("y", "row", "height"), "y"),
    **dict.fromkeys(("z", "slice", "depth"), "z"),
    **dict.fromkeys(("c", "channel", "band", "rgb"), "c"),
}


class _Axis(NamedTuple):
    letter: str
    step: float = 0.0  # 0 where none is stated
    unit: str = ""


def text_attribute(item: "h5py.HLObject", key: str) -> str:
    parts = np.ravel(item.attrs.get(key, "")).tolist()
    return "".join(p.decode(errors="replace") if isinstance(p, bytes) else str(p) for p in parts)


def stated_axes(dataset: "h5py.Dataset") -> str | None:
    """Letters as for --axes, or None if the file does not say."""
    if "ComponentDimensions" in dataset.attrs and dataset.ndim == 4:  # DREAM.3D
        return "zyxc"
    letters = [axis.letter for axis in _axes(dataset)]
    others = [index for index, letter in enumerate(letters) if letter == "n"]
    long_others = [index for index in others if dataset.shape[index] > 1]
    if "z" not in letters and long_others:  # slices are often saved as times
        letters[long_others[-1]] = "z"
    return "".join(letters) or None


def stated_spacing(dataset: "h5py.Dataset") -> Spacing | None:
    if "element_size_um" in dataset.attrs:  # Fiji and ilastik, with z first
        return spacing_of(dataset.attrs["element_size_um"][::-1], "um")
    geometry = dataset.parent.parent
    if "_SPACING" in geometry.attrs:  # DREAM3D-NX
        return spacing_of(geometry.attrs["_SPACING"])
    if "_SIMPL_GEOMETRY/SPACING" in geometry:  # DREAM.3D 6
        return spacing_of(geometry["_SIMPL_GEOMETRY/SPACING"][()])
    by_letter = {axis.letter: axis for axis in _axes(dataset)}
    in_space = [by_letter[letter] for letter in "xyz" if letter in by_letter]
    return spacing_of([axis.step for axis in in_space], [axis.unit for axis in in_space])


def _axes(dataset: "h5py.Dataset") -> list[_Axis]:
    """By the first convention that names every axis, with x and y among them."""
    for convention in (_axistags, _letters, _dimensions):
        with suppress(ValueError, KeyError, TypeError):  # the attribute may mean something else
            axes = convention(dataset)
            named = [axis.letter for axis in axes if axis.letter != "n"]
            if len(axes) == dataset.ndim and len(set(named)) == len(named) and {*"xy"} <= {*named}:
                return axes
    return []


def _letter(name: str) -> str:
    return _LETTERS.get(name.strip().lower().removesuffix("s"), "n")


def _axistags(dataset: "h5py.Dataset") -> list[_Axis]:
    """Of ilastik and VIGRA."""
    tags = json.loads(text_attribute(dataset, "axistags"))["axes"]
    return [
        _Axis(_letter(tag["key"]), float(tag.get("resolution", 0)), str(tag.get("unit", "")))
        for tag in tags
    ]


def _letters(dataset: "h5py.Dataset") -> list[_Axis]:
    """`permute_order` is that of FANS."""
    text = text_attribute(dataset, "permute_order") or text_attribute(dataset, "axes")
    return [_Axis(_letter(letter)) for letter in text if letter.isalpha()]


def _dimensions(dataset: "h5py.Dataset") -> list[_Axis]:
    """HDF5's own labels and scales, in which netCDF and xarray keep their coordinates."""
    axes = []
    for dimension in dataset.dims:
        if not len(dimension):
            axes.append(_Axis(_letter(dimension.label)))
            continue
        scale = dimension[0]
        letter = _letter(dimension.label or scale.name.rpartition("/")[2])
        step = 0.0
        if scale.ndim == 1 and len(scale) > 1 and scale.dtype.kind in "iuf":
            step = (float(scale[-1]) - float(scale[0])) / (len(scale) - 1)
        axes.append(_Axis(letter, step, text_attribute(scale, "units")))
    return axes
