"""From the file's grid to the solver's: cropped, with equal sides, and binned."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from smo_pyro.images.levels import Legend
from smo_pyro.images.options import Reading
from smo_pyro.images.scan import Scan
from smo_pyro.images.sizes import check_image, shape_text
from smo_pyro.images.stored_values import NO_PHASE
from smo_pyro.support.errors import InputError
from smo_pyro.support.notices import ROUTINE

log = logging.getLogger(__name__)

_CHUNK = 1 << 22
_EQUAL_WITHIN = 0.01
_NOTABLE_SHIFT = 0.01


def cropped(scan: Scan, reading: Reading) -> Scan:
    ranges = dict(reading.crop)
    if scan.data_bar and "y" not in ranges:
        log.warning(
            "%s: leaving out the last %d rows, which the file marks as a data bar; "
            "--crop y=: keeps them",
            scan.source,
            scan.data_bar,
            extra=ROUTINE,
        )
        ranges["y"] = slice(-scan.data_bar)
    for axis, kept in ranges.items():
        for side in {array.shape[-1 - "xyz".index(axis)] for array in scan.arrays}:
            if max(abs(kept.start or 0), abs(kept.stop or 0)) > side or not range(side)[kept]:
                raise InputError(
                    f"{scan.source} has {side} pixels along {axis}; give --crop a range within "
                    f"{axis}=0:{side} that keeps some"
                )
    z, y, x = (ranges.get(axis, slice(None)) for axis in "zyx")
    arrays = [one[..., z, y, x] if reading.ndim == 3 else one[..., y, x] for one in scan.arrays]
    return replace(scan, arrays=arrays)


@dataclass(frozen=True)
class Regridding:
    source: str
    stretch: tuple[float, ...]  # new pixels for each old one, along [z,] y, x, before binning
    binning: int
    pixel_size: float | None  # of the result
    unit: str

    @property
    def step(self) -> int:
        """How many new pixels the longest side of an old one becomes."""
        return max(1, round(max(self.stretch) / self.binning))

    def sides(self, shape: tuple[int, ...]) -> list[int]:
        sides = [round(n * s) // self.binning for n, s in zip(shape, self.stretch, strict=True)]
        if 0 in sides:
            raise InputError(
                f"{self.source} has {shape_text(shape)} pixels, too few for --bin {self.binning}"
            )
        check_image(self.source, sides)
        return sides

    def apply(self, pixels: np.ndarray, legend: Legend, quiet: bool) -> np.ndarray:
        """Phase numbers, made a slab at a time, since the scan may be larger than memory."""
        step, sides = self.binning, self.sides(pixels.shape)
        nearest = [
            _nearest(side * step, stretch, old)
            for side, stretch, old in zip(sides, self.stretch, pixels.shape, strict=True)
        ]
        image, before = np.empty(sides, np.uint8), np.zeros(256)
        rows = max(1, _CHUNK // (math.prod(sides[1:]) * step**pixels.ndim))
        for start in range(0, sides[0], rows):
            slab = legend.apply(pixels[nearest[0][start * step : (start + rows) * step]])
            for axis in range(1, pixels.ndim):
                if len(nearest[axis]) != slab.shape[axis] or self.stretch[axis] != 1:
                    slab = slab.take(nearest[axis], axis)
            if slab.max() == NO_PHASE and NO_PHASE not in legend.values:
                raise InputError(f"{self.source} holds values between the ranges of --phases")
            if step > 1:
                before += np.bincount(slab.ravel(), minlength=256)
                slab = _commonest(slab, step)
            image[start : start + rows] = slab
        if step > 1 and not quiet:
            self._report_shift(f"--bin {step}", image, before / before.sum())
        elif any(stretch % 1 for stretch in self.stretch) and not quiet:
            for sheet in pixels:
                before += np.bincount(legend.apply(sheet).ravel(), minlength=256)
            self._report_shift("making its pixels' sides equal", image, before / before.sum())
        return image

    def _report_shift(self, cause: str, image: np.ndarray, before: np.ndarray) -> None:
        after = np.bincount(image.ravel(), minlength=256) / image.size
        excess = before - after - np.minimum(_NOTABLE_SHIFT, before / 10)
        if excess[phase := excess.argmax()] > 0:
            log.warning(
                "%s: %s takes phase %d from %.1f%% to %.1f%%, so fine features are lost",
                self.source,
                cause,
                phase,
                100 * before[phase],
                100 * after[phase],
            )


def plan_regridding(scan: Scan, reading: Reading) -> Regridding:
    """Refuses an image that would be too large, before its values are looked at."""
    ndim = reading.ndim
    sizes, unit = reading.spacing or scan.spacing or ((1.0,) * ndim, "")
    sizes = sizes[:ndim]
    finest = min(sizes)
    # Programs write a bare 1 when they know no size.
    is_known = bool(unit) or finest != 1 or reading.spacing is not None
    if len(sizes) < ndim:
        if is_known:
            log.warning(
                "%s does not say how far apart its slices are, so that is taken to be a pixel's "
                "width; --pixel-size XxYxZ gives it",
                scan.source,
            )
        sizes = (*sizes, finest)
    stretch = tuple(size / finest if size > finest * (1 + _EQUAL_WITHIN) else 1 for size in sizes)
    if max(stretch) > 1:
        log.warning(
            "%s has pixels of %s (x first), so they are repeated until all sides are %.6g; "
            "--pixel-size with one number reads them as they are",
            scan.source,
            f"{' x '.join(f'{size:.6g}' for size in sizes)} {unit}".strip(),
            finest,
            extra=ROUTINE,
        )
    pixel_size = finest * reading.binning if is_known else None
    regridding = Regridding(scan.source, stretch[::-1], reading.binning, pixel_size, unit)
    for array in scan.arrays:
        regridding.sides(array.shape[-ndim:])
    return regridding


def _nearest(count: int, stretch: float, old: int) -> np.ndarray:
    """For each new pixel along an axis, the old one in which its centre lies."""
    index = np.arange(count)
    # A centre may lie just between two. Always taking the later would double every other slice.
    ties = np.where(index % 2, 1e-4, -1e-4)
    return np.minimum((index + 0.5) / stretch + ties, old - 1).astype(int)


def _commonest(image: np.ndarray, step: int) -> np.ndarray:
    """Of each block. A tie goes to the pixel at its middle, which favours no phase."""
    middle = image[(slice(step // 2, None, step),) * image.ndim]
    best, most = np.zeros_like(middle), np.zeros(middle.shape, np.int32)
    for phase in range(int(image.max()) + 1):
        votes = image == phase
        for axis in range(image.ndim):
            blocks = (*votes.shape[:axis], -1, step, *votes.shape[axis + 1 :])
            votes = votes.reshape(blocks).sum(axis + 1, dtype=np.int32)
        votes = 2 * votes + (middle == phase)
        best[votes > most] = phase
        most = np.maximum(most, votes)
    return best
