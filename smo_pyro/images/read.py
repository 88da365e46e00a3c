"""Files and folders -> microstructures."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from smo_pyro.errors import InputError
from smo_pyro.images.arrays import as_images, read_npy, read_npz
from smo_pyro.images.levels import Threshold, find_legend, parse_threshold
from smo_pyro.images.pictures import read_picture
from smo_pyro.images.sizes import check_size
from smo_pyro.images.text import read_grid
from smo_pyro.images.vtk import read_vtk

log = logging.getLogger(__name__)

Paths = str | PathLike[str] | Iterable[str | PathLike[str]]

_PICTURES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg")
_TEXT = (".csv", ".tsv", ".txt", ".dat")
_SUFFIXES = (*_PICTURES, ".npy", ".npz", ".vtk", *_TEXT)


@dataclass(frozen=True, eq=False)
class Micrograph:
    """One microstructure as it was read."""

    source: str  # the file, with [index] for an image of a stack
    image: np.ndarray  # uint8 phase numbers, [y, x] or [z, y, x]
    values: dict[int, str]  # the file's value, or range of values, for each phase
    fractions: tuple[float, ...]  # the volume fraction of each phase

    def describe(self) -> str:
        """Which value became which phase, and the volume fractions."""
        phases = "; ".join(
            f"value {self.values[phase]} is phase {phase} ({fraction:.1%})"
            if phase in self.values
            else f"no phase {phase}"
            for phase, fraction in enumerate(self.fractions)
        )
        return f"{self.source}: {' x '.join(map(str, self.image.shape))}; {phases}"


class _Stack(NamedTuple):
    """Images that share one meaning of their values."""

    source: str
    arrays: Sequence[np.ndarray]  # each one image or a stack
    lossy: bool = False


def read_images(
    paths: Paths, *, ndim: int = 2, phases: int | None = None, threshold: Threshold = None
) -> Iterator[Micrograph]:
    """Yield the microstructures in files and folders, in order, one file in memory at a time.

    ndim: 3 reads a multi-page TIFF, a 3-D array or a folder of slices as one volume.
    phases: how many the physics has; by default, as many as each file shows.
    threshold: "otsu", or the value (or rising values) above which the next phase begins.
    """
    threshold = parse_threshold(threshold)
    for path in [paths] if isinstance(paths, str | PathLike) else paths:
        for source, arrays, lossy in _stacks(Path(path), ndim):
            legend = find_legend(source, arrays, phases, threshold, lossy)
            count = phases or max(2, max(legend.phases) + 1)
            several = len(arrays) > 1 or arrays[0].ndim > ndim
            images = (
                image for array in arrays for image in (array if array.ndim > ndim else [array])
            )
            for index, pixels in enumerate(images):
                image = legend.apply(pixels)
                fractions = tuple(float(np.mean(image == phase)) for phase in range(count))
                name = f"{source}[{index}]" if several else source
                yield Micrograph(name, image, legend.values, fractions)


def _stacks(path: Path, ndim: int) -> Iterator[_Stack]:
    with _reading(path):
        files = _folder_files(path) if path.is_dir() else [path]
    if ndim == 3 and len(files) > 1 and _is_slice(files[0]):
        slices = []
        for file in files:
            slices += _file_stacks(file, 2)
            check_size(str(path), slices[-1].arrays[0].shape, len(files))
        sheets = [sheet for stack in slices for sheet in stack.arrays]
        yield _Stack(str(path), [_volume(path, sheets)], any(stack.lossy for stack in slices))
        return
    for file in files:
        yield from _file_stacks(file, ndim)


def _is_slice(path: Path) -> bool:
    if path.suffix.lower() not in (*_PICTURES, *_TEXT):
        return False
    return len(_file_stacks(path, 2)[0].arrays) == 1


def _folder_files(folder: Path) -> list[Path]:
    """The image files, with slice_2 before slice_10."""
    visible = [path for path in folder.iterdir() if not path.name.startswith(".")]
    files = [path for path in visible if path.suffix.lower() in _SUFFIXES and path.is_file()]
    if not files:
        raise InputError(f"{folder} holds no images; files must end in {', '.join(_SUFFIXES)}")
    if others := sorted(path.name for path in set(visible) - set(files)):
        log.warning("%s: skipping %s", folder, ", ".join(others[:5] + ["..."] * (len(others) > 5)))
    return sorted(files, key=lambda path: (_pad_numbers(path.name.lower()), path.name))


def _pad_numbers(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def _file_stacks(path: Path, ndim: int) -> list[_Stack]:
    suffix = path.suffix.lower()
    with _reading(path):
        if path.stat().st_size == 0:
            raise InputError(f"{path} is empty; save the image again")
        if suffix in _PICTURES:
            sheets, lossy = read_picture(path)
            return [_Stack(str(path), sheets if ndim == 2 else [_volume(path, sheets)], lossy)]
        if suffix == ".npz":
            arrays = {f"{path}:{name}": array for name, array in read_npz(path, ndim).items()}
        elif suffix in (".npy", ".vtk", *_TEXT):
            reader = {".npy": read_npy, ".vtk": read_vtk}.get(suffix, read_grid)
            arrays = {str(path): reader(path)}
        else:
            raise InputError(f"{path} is of no known image type; use {', '.join(_SUFFIXES)}")
    return [_Stack(name, [as_images(name, array, ndim)]) for name, array in arrays.items()]


def _volume(path: Path, sheets: Sequence[np.ndarray]) -> np.ndarray:
    if len(sheets) == 1:
        raise InputError(
            f"{path} is one 2-D picture, but the study is 3-D; "
            "give a multi-page TIFF, a folder of slices or a 3-D .npy array"
        )
    shapes = sorted({sheet.shape for sheet in sheets})
    if len(shapes) > 1 or len(shapes[0]) != 2:
        raise InputError(f"{path} has slices of shapes {shapes}; a volume needs one 2-D shape")
    check_size(str(path), (len(sheets), *shapes[0]))
    return np.stack(sheets)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn the many errors of the file libraries into one that names the file."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path") from None
    except PermissionError:
        raise InputError(f"{path} may not be read; check its permissions") from None
    except Image.DecompressionBombError as error:
        raise InputError(f"{path} is too large; crop it or reduce it. {error}") from None
    except Exception as error:  # decoders raise nearly every kind on a damaged file
        raise InputError(
            f"{path} cannot be read as a {path.suffix} file ({error}); save it again"
        ) from error
