"""How stored values are shown: through a palette, inverted, or as colours."""

import logging
from dataclasses import dataclass

import numpy as np

from smo_pyro.support.notices import ROUTINE

log = logging.getLogger(__name__)

# The small terms keep two colours of equal luma apart.
_LUMA = np.array([0.299, 0.587 + 1e-7, 0.114 + 1e-10])


@dataclass(frozen=True)
class Palette:
    """The stored values are indices."""

    brightness: tuple[float, ...]

    def __call__(self, stored: np.ndarray) -> np.ndarray:
        return np.array(self.brightness)[stored.astype(np.intp)]


@dataclass(frozen=True)
class WhiteIsZero:
    def __call__(self, stored: np.ndarray) -> np.ndarray:
        return -stored if stored.dtype.kind == "f" else ~stored


@dataclass(frozen=True)
class Colour:
    """The stored values are 0xRRGGBB."""

    def __call__(self, stored: np.ndarray) -> np.ndarray:
        return luma(np.stack([stored >> 16, stored >> 8 & 255, stored & 255], axis=-1))

    @staticmethod
    def name(value: int) -> str:
        return str(value & 255) if value == (value & 255) * 0x010101 else f"#{value:06x}"

    @staticmethod
    def value(name: float | str) -> float:
        return int(name[1:], 16) if isinstance(name, str) else name * 0x010101


type Shading = Palette | WhiteIsZero | Colour | None


def luma(rgb: np.ndarray) -> np.ndarray:
    """(..., 3) -> (...), which is exact for greys."""
    is_grey = (rgb == rgb[..., :1]).all(axis=-1)
    return rgb[..., 0] if is_grey.all() else np.where(is_grey, rgb[..., 0], rgb @ _LUMA)


def from_colour(source: str, colour: np.ndarray) -> tuple[np.ndarray, Shading]:
    """(..., channels) of grey or RGB, with or without alpha -> one value a pixel."""
    opaque = colour.shape[-1] == 3 or colour[..., -1].min() == colour[..., -1].max()
    if colour.dtype != np.uint8 or colour.shape[-1] < 3 or not opaque:
        return brightness(source, colour), None
    red, green, blue = (colour[..., index] for index in range(3))
    if np.array_equal(red, green) and np.array_equal(red, blue):
        return red, None
    return red.astype(np.uint32) << 16 | green.astype(np.uint32) << 8 | blue, Colour()


def brightness(source: str, colour: np.ndarray) -> np.ndarray:
    """(..., channels) of grey or RGB, with or without alpha -> (...)."""
    grey = luma(colour[..., :3]) if colour.shape[-1] > 2 else colour[..., 0]
    alpha = colour[..., -1]
    if colour.shape[-1] not in (2, 4) or alpha.min() == alpha.max():
        return grey
    white = 1 if alpha.max() <= 1 else 255
    if colour.dtype.kind == "u":
        white = np.iinfo(colour.dtype).max
    paper = 0 if grey[alpha > 0].min() > white / 2 else white
    log.warning(
        "%s: transparent pixels are read as %s",
        source,
        "white" if paper else "black",
        extra=ROUTINE,
    )
    opacity = alpha / white
    return grey * opacity + paper * (1 - opacity)
