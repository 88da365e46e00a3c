"""PNG, BMP, JPEG and TIFF files as arrays of brightness."""

import logging
import warnings
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, ImageOps, ImageSequence

from smo_pyro.images.sizes import check_size, check_total

log = logging.getLogger(__name__)

_FORMATS = ("PNG", "BMP", "JPEG", "TIFF")
_KIND = tifffile.PHOTOMETRIC
_LUMA = np.array([299, 587, 114])


def read_picture(path: Path) -> tuple[list[np.ndarray], bool]:
    """The pages of a picture, and whether its compression is lossy."""
    with path.open("rb") as file:
        is_tiff = file.read(2) in (b"II", b"MM")
    if is_tiff:
        with tifffile.TiffFile(path) as tiff:
            pages = [page.aspage() for page in tiff.pages]
            pages = [page for page in pages if not page.is_reduced] or pages  # skip thumbnails
            for page in pages:
                check_size(str(path), (page.imagelength, page.imagewidth))
            check_total(str(path), sum(page.size // min(page.samplesperpixel, 4) for page in pages))
            if len(pages) == 1 and tiff.series[0].is_truncated:  # one header for a whole stack
                check_total(str(path), tiff.series[0].size)
                return list(_tiff_sheets(str(path), pages[0], tiff.asarray())), False
            if all(_is_plain(page) for page in pages):
                stacks = [_tiff_sheets(str(path), page, page.asarray()) for page in pages]
                return [sheet for stack in stacks for sheet in stack], False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # check_size decides
        with Image.open(path, formats=_FORMATS) as picture:
            lossy = picture.format in ("JPEG", "MPO") or picture.info.get("compression") == "jpeg"
            frames = [picture] if picture.format == "MPO" else ImageSequence.Iterator(picture)
            sheets = []
            for frame in frames:
                check_size(str(path), frame.size[::-1], getattr(picture, "n_frames", 1))
                sheets.append(_frame_brightness(str(path), ImageOps.exif_transpose(frame)))
            return sheets, lossy


def brightness(source: str, colour: np.ndarray) -> np.ndarray:
    """(..., channels) of grey or RGB, with or without alpha -> (...)."""
    has_alpha = colour.shape[-1] in (2, 4)
    channels = colour[..., :-1] if has_alpha else colour
    grey = channels[..., 0]
    if (channels != grey[..., None]).any():
        # The small term keeps two colours of equal luma apart.
        grey = channels[..., :3] @ (_LUMA / 1000 + [0, 1e-7, 1e-10])
    alpha = colour[..., -1]
    if not has_alpha or alpha.min() == alpha.max():
        return grey
    white = (
        np.iinfo(colour.dtype).max if colour.dtype.kind == "u" else 1 if alpha.max() <= 1 else 255
    )
    paper = 0 if grey[alpha > 0].min() > white / 2 else white
    log.warning("%s: transparent pixels are read as %s", source, "white" if paper else "black")
    opacity = alpha / white
    return grey * opacity + paper * (1 - opacity)


def _frame_brightness(source: str, frame: Image.Image) -> np.ndarray:
    if frame.mode in ("L", "I", "F") or frame.mode.startswith("I;16"):
        return np.asarray(frame)
    return brightness(source, np.asarray(frame.convert("RGBA")))


def _is_plain(page: tifffile.TiffPage) -> bool:
    """Whether tifffile, which knows more number types than Pillow, needs no help with the page."""
    return (
        page.compression.name in ("NONE", "DEFLATE", "ADOBE_DEFLATE", "LZMA")  # type: ignore[attr-defined]
        and page.photometric in (_KIND.MINISBLACK, _KIND.MINISWHITE, _KIND.RGB)
        and page.bitspersample in (8, 16, 32, 64)
        and page.predictor in (1, 2)
        and page.tags.valueof("Orientation", 1) == 1
    )


def _tiff_sheets(source: str, page: tifffile.TiffPage, pixels: np.ndarray) -> np.ndarray:
    if page.photometric == _KIND.MINISWHITE:
        pixels = -pixels if pixels.dtype.kind == "f" else ~pixels
    if "S" in page.axes:
        pixels = brightness(source, np.moveaxis(pixels, page.axes.index("S") - len(page.axes), -1))
    return pixels.reshape(-1, page.imagelength, page.imagewidth)
