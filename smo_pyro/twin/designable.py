"""A fitted family as a process to design: ranges about the fit, and a specimen's scatter."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from smo_pyro.process.families.base import FamilyProcess
from smo_pyro.process.options.families import DENSEST, LIMITS
from smo_pyro.twin.candidates import Candidate
from smo_pyro.twin.lifting import window_variance
from smo_pyro.twin.material import Material, tiles

FRACTION_ROOM = 0.2  # of the scarcer of the two phases that a change of fraction trades
SIZE_ROOM, STRETCH_ROOM = 1.3, 1.25  # factors
REACH = 0.75  # of a chord in the solid and one outside it; beyond, a covariance is mostly chance
LEAST_SCATTER = 0.25  # of the family's own, since chance can bring that of sections to 0
ENOUGH_BLOCKS = 8  # for a variance


def designable(
    candidate: Candidate, settings: Mapping[str, float], material: Material, shape: tuple[int, ...]
) -> FamilyProcess:
    """The fractions, the size and one stretch get a range. The rest stay as they were fitted."""
    fitted = {name: _rounded(value) for name, value in settings.items()}
    axis = "stretch_z" if len(shape) == 3 else "stretch_x"
    stretch, size = fitted.setdefault(axis, 1.0), fitted["size"]
    solid, binder = fitted["volume_fraction"], fitted.get("binder_fraction", 0.0)
    room = FRACTION_ROOM * min(solid, 1 - solid - binder)
    most = solid + room
    if fitted.get("overlap", 1) <= 0:
        most = min(most, DENSEST[len(shape)])
    ranges = {
        "volume_fraction": (solid - room, most),
        "size": (size / SIZE_ROOM, size * SIZE_ROOM),
        axis: (stretch / STRETCH_ROOM, stretch * STRETCH_ROOM),
    }
    if binder:
        room = FRACTION_ROOM * min(binder, 1 - solid - binder)
        ranges["binder_fraction"] = (binder - room, binder + room)
    for name, (low, high) in ranges.items():
        ranges[name] = max(_rounded(low), LIMITS[name].low), min(_rounded(high), LIMITS[name].high)
    start = {name: fitted[name] for name in ranges}
    scatter = fraction_scatter(candidate, settings, material, shape)
    return candidate.process(shape, **fitted | ranges, start=start, fraction_scatter=scatter)


def fraction_scatter(
    candidate: Candidate, settings: Mapping[str, float], material: Material, shape: tuple[int, ...]
) -> tuple[float, float]:
    """From the real material as far as it shows it, and else from the twin's own draws."""
    if not material.is_cut:
        images = [picture.image for picture in material.pictures if picture.scale == 1]
        for block in (shape, tuple(side // 2 for side in shape)):
            blocks = [one for image in images for one in tiles(image, block)]
            if len(blocks) >= ENOUGH_BLOCKS:
                return _scatter_of([blocks], candidate.roles, settings["size"])
    # A draw has its fractions exactly, so only its parts scatter. On coarse pixels each part
    # covers a whole window, as far as the features stay resolved.
    side = 64 if len(shape) == 3 else 256
    scale = min(2 * min(shape) / side, settings["size"] / 5)
    scale = max(scale, 5 * settings["size"] / side, 1.0)
    draws = [candidate.draw(settings, seed, (side,) * len(shape), scale) for seed in range(12)]
    groups = [tiles(draw, (side // 2,) * len(shape)) for draw in draws]
    solid, binder = _scatter_of(groups, candidate.roles, settings["size"] / scale)
    if material.is_cut:
        # A compacted material is more uniform over long distances than any of the families.
        phase, size = candidate.roles[0], settings["size"]
        reach = min(REACH * material.chord(phase) / material.fractions[phase], 2 * size)
        variance = window_variance(material, phase, shape, reach) * math.prod(shape) / size**3
        solid = round(math.sqrt(max(variance, (LEAST_SCATTER * solid) ** 2)), 2)
    return solid, binder


def _scatter_of(
    groups: Sequence[Sequence[np.ndarray]], roles: tuple[int, ...], size: float
) -> tuple[float, float]:
    """Of the solid's fraction and of the binder's share of the rest, within each group."""
    block = groups[0][0]
    solid = np.array([[(one == roles[0]).mean() for one in group] for group in groups])
    shares = [solid]
    if len(roles) > 1:
        binder = np.array([[(one == roles[1]).mean() for one in group] for group in groups])
        shares.append(binder / (1 - solid).clip(min=1e-3))
    found = [0.0, 0.0]
    for index, share in enumerate(shares):
        expected = share.mean() * (1 - share.mean()) * size**block.ndim / block.size
        found[index] = round(math.sqrt(share.var(1, ddof=1).mean() / max(expected, 1e-12)), 2)
    return found[0], found[1]


def _rounded(value: float) -> float:
    return float(f"{value:.4g}") if abs(value) > 1e-3 else round(value, 4) + 0.0
