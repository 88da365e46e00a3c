"""PNG, BMP and JPEG files."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, ImageSequence

from smo_pyro.images.axes import pick_channel
from smo_pyro.images.options import Reading
from smo_pyro.images.scan import Scan, join_pages
from smo_pyro.images.shading import Palette, Shading, brightness, from_colour
from smo_pyro.images.sizes import check_size
from smo_pyro.images.spacing import from_dpi
from smo_pyro.images.tiff import read_tiff
from smo_pyro.support.errors import InputError

_FORMATS = ("PNG", "BMP", "JPEG")
_SIXTEEN_BIT_COLOUR = (b"\x10\x02", b"\x10\x04", b"\x10\x06")  # a PNG's depth and colour type


def read_picture(path: Path, reading: Reading) -> list[Scan]:
    """By its contents, whatever its suffix says."""
    source = str(path)
    with path.open("rb") as file:
        start = file.read(26)
    if start[:2] in (b"II", b"MM"):
        return read_tiff(path, reading)
    if reading.axes is not None:
        raise InputError(f"{path} is a picture, whose axes are fixed; leave out --axes")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # check_size decides
        with Image.open(path, formats=_FORMATS) as picture:
            check_size(source, picture.size[::-1], reading, getattr(picture, "n_frames", 1))
            lossy = picture.format in ("JPEG", "MPO")
            spacing = from_dpi(*map(float, picture.info.get("dpi", (0, 0))))
            if picture.format == "PNG" and start[24:] in _SIXTEEN_BIT_COLOUR:
                from imagecodecs import png_decode  # Pillow would drop the lower 8 bits

                frames = [_from_samples(source, png_decode(path.read_bytes()), reading)]
            else:
                shown = [picture] if lossy else ImageSequence.Iterator(picture)
                frames = [_values(source, ImageOps.exif_transpose(f), reading) for f in shown]
    pages = [Scan(source, [values], shading, lossy, spacing) for values, shading in frames]
    return join_pages(source, pages, reading)


def _values(source: str, frame: Image.Image, reading: Reading) -> tuple[np.ndarray, Shading]:
    if frame.mode not in ("1", "P", "L", "I", "F") and not frame.mode.startswith("I;16"):
        return _from_samples(source, np.asarray(frame.convert("RGBA")), reading)
    values = pick_channel(source, np.asarray(frame)[..., None], reading.channel)
    if frame.mode == "1":
        return (values != 0).astype(np.uint8), Palette((0, 255))
    if frame.mode != "P":
        return values, None
    indices = np.unique(values) if frame.has_transparency_data else np.arange(256)
    swatch = frame.resize((len(indices), 1))  # keeps the palette and its transparency
    swatch.putdata(indices.tolist())
    table = np.zeros(256)
    table[indices] = brightness(source, np.asarray(swatch.convert("RGBA")))[0]
    return values, Palette(tuple(table))


def _from_samples(source: str, samples: np.ndarray, reading: Reading) -> tuple[np.ndarray, Shading]:
    if reading.channel is None:
        return from_colour(source, samples)
    return pick_channel(source, samples, reading.channel), None
