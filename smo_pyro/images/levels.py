"""Which pixel values become which phase. Darker always means the lower phase number."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smo_pyro.images.shading import Shading
from smo_pyro.support.errors import InputError
from smo_pyro.support.notices import ROUTINE

log = logging.getLogger(__name__)

Threshold = float | Sequence[float] | str | None

MOST_LEVELS = 8  # more distinct values than this, and than the physics has phases, are grey scale
_BINS = 256
_CHUNK = 1 << 20


@dataclass(frozen=True)
class Legend:
    """Values above i of the `cuts` become `phases[i]`; `values` describes them, by phase."""

    cuts: tuple[float, ...]
    phases: tuple[int, ...]
    values: dict[int, str]
    shading: Shading = None  # applied before the cuts

    def apply(self, pixels: np.ndarray) -> np.ndarray:
        if self.shading:
            pixels = self.shading(pixels)
        return np.array(self.phases, np.uint8)[np.searchsorted(self.cuts, pixels)]


def parse_threshold(threshold: Threshold) -> tuple[float, ...] | str | None:
    """None, "otsu", or rising cuts from a number, a list or text such as "80,160"."""
    if threshold is None:
        return None
    if isinstance(threshold, str) and threshold.strip().lower() == "otsu":
        return "otsu"
    try:
        parts = threshold.split(",") if isinstance(threshold, str) else np.ravel(threshold)
        cuts = tuple(float(part) for part in parts)
    except (TypeError, ValueError):
        cuts = ()
    if not cuts or not all(map(math.isfinite, cuts)) or np.any(np.diff(cuts) <= 0):
        raise InputError(
            f"--threshold is {threshold!r}; give otsu, a number such as 127.5, "
            "or rising numbers such as 80,160 for three phases"
        )
    return cuts


def find_legend(
    source: str,
    arrays: Sequence[np.ndarray],
    phases: int | None,
    threshold: Threshold = None,
    lossy: bool = False,
    shading: Shading = None,
) -> Legend:
    """One legend of brightness for all the images of a file, so that it means the same in each."""
    levels, counts = histogram(source, arrays, shading)
    cuts = parse_threshold(threshold)
    if isinstance(cuts, tuple):
        if phases is not None and len(cuts) != phases - 1:
            raise InputError(
                f"--threshold cuts {source} into {len(cuts) + 1} phases, but the physics has "
                f"{phases}; give {phases - 1} rising number(s), separated by commas"
            )
        if not levels[0] <= cuts[0] <= cuts[-1] < levels[-1]:
            log.warning("%s: --threshold lies outside its values, %s", source, span(levels))
        return _legend(levels, cuts, range(len(cuts) + 1))
    if cuts == "otsu" and len(levels) > (phases or 2):
        cuts = _otsu(levels, counts, phases or 2)[-1]
        log.warning("%s: Otsu's method cuts at %s", source, listed(cuts), extra=ROUTINE)
        return _legend(levels, cuts, range(len(cuts) + 1))

    if len(levels) <= max(phases or 2, 0 if lossy else MOST_LEVELS):
        centres, cuts = levels, tuple(levels[:-1])
    else:
        centres, cuts = _clear_levels(source, levels, counts, 0.05 if lossy else 0.01)
    if phases is not None and len(centres) > phases:
        raise InputError(
            f"{source} has {len(centres)} phases (values {listed(centres)}), but the physics has "
            f"{phases}; give the physics one value per phase (flow or geometry alone takes "
            f"`phases = {len(centres)}`), or merge values with --phases"
        )
    if len(centres) == phases or (phases is None and len(centres) > 1):
        return _legend(levels, cuts, range(len(centres)))
    return _legend(levels, cuts, _place_on_scale(source, centres, phases or 2))


def histogram(
    source: str, arrays: Sequence[np.ndarray], shading: Shading = None
) -> tuple[np.ndarray, np.ndarray]:
    """The sorted distinct values and their counts, in chunks, since a stack may be large."""
    levels, counts = np.empty(0), np.empty(0)
    for array in arrays:
        for part in np.nditer(array, ["external_loop", "buffered"], buffersize=_CHUNK):
            chunk = np.asarray(part)
            new, more = _count(shading(chunk) if shading else chunk)
            if not np.isfinite(new).all():
                raise InputError(f"{source} holds NaN or infinite values; give every pixel a phase")
            if new.dtype.kind in "iu" and len(np.unique(new.astype(float))) < len(new):
                raise InputError(f"{source} holds values too large to tell apart; renumber them")
            levels, where = np.unique(np.concatenate([levels, new]), return_inverse=True)
            counts = np.bincount(where, np.concatenate([counts, more]))
            if len(levels) > 1 << 16:  # floating-point grey scale: its outline is enough
                counts = np.histogram(levels, 1 << 12, weights=counts)[0]
                levels = np.linspace(levels[0], levels[-1], 1 << 12)[counts > 0]
                counts = counts[counts > 0]
    return levels, counts


def _count(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if values.dtype.kind != "u" or values.itemsize > 2:
        return np.unique(values, return_counts=True)
    counts = np.bincount(values)  # several times faster
    return np.flatnonzero(counts), counts[counts > 0]


def _otsu(levels: np.ndarray, counts: np.ndarray, most: int) -> list[tuple[float, ...]]:
    """The cuts with the least variance within classes, for 2 to `most` classes."""
    scaled = (levels - levels[0]) / (levels[-1] - levels[0])
    bins = np.arange(len(levels)) if len(levels) <= _BINS else (scaled * (_BINS - 1)).round()
    edges = np.append(np.unique(bins, return_index=True)[1], len(levels))
    weight = np.append(0, counts.cumsum())[edges]
    moment = np.append(0, (counts * scaled).cumsum())[edges]
    size = weight - weight[:, None]
    gain = np.where(size > 0, (moment - moment[:, None]) ** 2 / np.maximum(size, 1), -np.inf)
    best, splits, found = gain[0], np.empty((len(edges), 0), int), []
    for _ in range(min(most, len(edges) - 1) - 1):
        totals = best[:, None] + gain
        last = totals.argmax(0)
        best, splits = totals.max(0), np.column_stack([splits[last], last])
        found.append(tuple((levels[i - 1] + levels[i]) / 2 for i in edges[splits[-1]]))
    return found


def _clear_levels(
    source: str, levels: np.ndarray, counts: np.ndarray, doubtful: float
) -> tuple[np.ndarray, tuple[float, ...]]:
    """The centres and cuts of noisy levels with at most a `doubtful` share between them."""
    for classes in reversed(_otsu(levels, counts, MOST_LEVELS)):
        member = np.searchsorted(classes, levels)
        sizes = np.bincount(member, counts)
        centres = np.bincount(member, counts * levels) / sizes
        gaps, cuts = np.diff(centres), (centres[1:] + centres[:-1]) / 2
        between = np.array(
            [counts[abs(levels - cut) < gap / 8].sum() for cut, gap in zip(cuts, gaps, strict=True)]
        )
        spread = np.sqrt(np.bincount(member, counts * (levels - centres[member]) ** 2) / sizes)
        if (
            np.all(between < doubtful * np.minimum(sizes[1:], sizes[:-1]))
            and np.all(gaps > 3 * (spread[1:] + spread[:-1]))
            and gaps.min() > 0.1 * (levels[-1] - levels[0])
            and sizes.min() > 4
        ):
            log.warning(
                "%s: noise round %d clear levels, as from JPEG compression; cut at %s",
                source,
                len(centres),
                listed(cuts),
                extra=ROUTINE,
            )
            return centres, tuple(cuts)
    raise InputError(
        f"{source} is a grey-scale image (values {span(levels)}), not a few phases; "
        "segment it with --threshold otsu, or --threshold and a number"
    )


def _place_on_scale(source: str, centres: np.ndarray, phases: int) -> list[int]:
    """Phase numbers for an image that lacks a phase, where order alone cannot tell them."""
    if np.isin(centres, np.arange(phases)).all():
        numbers = centres.astype(int)
    else:
        black, white = (-1, 1) if centres[0] < 0 else (0, 1)
        if centres[-1] > 1:
            white = 255 if centres[-1] <= 255 else 65535
        position = (centres - black) / (white - black) * (phases - 1)
        numbers = position.round().astype(int)
        on_scale = np.all((abs(position - numbers) < 0.05) & (numbers >= 0) & (numbers < phases))
        if not on_scale or (np.diff(numbers) == 0).any() or 1 < centres[-1] <= MOST_LEVELS + 4:
            raise InputError(
                f"{source} has {len(centres)} of the {phases} phases, and its value(s) "
                f"{listed(centres)} do not say which; store phase numbers or even steps from "
                "black to white, or give --phases with the value of each phase"
            )
    log.warning(
        "%s has only %d of the %d phases: value %s read as phase %s",
        source,
        len(centres),
        phases,
        listed(centres),
        listed(numbers),
    )
    return numbers.tolist()


def _legend(levels: np.ndarray, cuts: Sequence[float], phases: Sequence[int]) -> Legend:
    member = np.searchsorted(cuts, levels)
    values = {phases[index]: span(levels[member == index]) for index in np.unique(member)}
    return Legend(tuple(cuts), tuple(phases), values)


def span(levels: np.ndarray) -> str:
    return " to ".join(map(_spelt, levels[[0, -1]] if len(levels) > 1 else levels))


def listed(values: Sequence[float] | np.ndarray) -> str:
    return ", ".join(map(_spelt, values))


def _spelt(value: float) -> str:
    return f"{value:.0f}" if value == round(value) and abs(value) < 2**53 else f"{value:.6g}"
