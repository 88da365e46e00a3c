"""Solved specimens of the real material beside those of a twin."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from scipy import stats

from smo_pyro.process.families.base import FamilyProcess
from smo_pyro.process.options.checks import AUTO
from smo_pyro.process.spectral import SpectralProcess
from smo_pyro.process.verdict import Comparison
from smo_pyro.twin.material import (
    LARGEST_SIDE,
    Material,
    common_sides,
    layers_of,
    spread_over,
    tiles,
)
from smo_pyro.twin.physics import Physics
from smo_pyro.twin.statistics import autocovariance

LARGEST_SECTION = 128  # pixels a side that are solved at once
DEPTH, LAYERS = 48, 4  # of a volume that is drawn for its sections, and how many it gives
CHEAP_PIXELS, MOST_SPECIMENS = 2**21, 256  # small pictures cost so little that more are solved
QUICK_SOLVE = 0.8  # seconds of CPU
TOO_UNCERTAIN = 0.5  # a relative difference that chance must not be able to hide

type Twin = FamilyProcess | SpectralProcess
type Pair = tuple[np.ndarray, np.ndarray]
"""One property in like specimens: the real values, and the twin's."""
type Drawer = Callable[[tuple[int, ...], int], np.ndarray]
"""A shape and a seed -> phase numbers."""


class Specimens(NamedTuple):
    """For each plane, images of one shape and (N,) values of each property."""

    images: dict[str, np.ndarray]
    values: dict[str, Mapping[str, np.ndarray]]


class Findings(NamedTuple):
    properties: dict[str, Comparison]
    chance: dict[str, float]  # the relative difference that it explains, 19 times in 20
    error: (
        float  # the largest ratio of a real and a twin's mean, as a logarithm, over its tolerance
    )
    drawn: Mapping[str, np.ndarray] = {}  # the twin's specimens, by plane

    @property
    def passes(self) -> bool:
        return all(one.finding != "differs" for one in self.properties.values())

    @property
    def agrees(self) -> bool:
        return all(one.finding == "agrees" for one in self.properties.values())

    @property
    def uncertain(self) -> list[str]:
        return [name for name, chance in self.chance.items() if chance > TOO_UNCERTAIN]

    @property
    def large_enough(self) -> bool:
        return bool(self.properties) and not self.uncertain


class Bench:
    """Solves the real pictures once, and then any twin in the same sizes and planes."""

    def __init__(self, material: Material, physics: Physics, solves: int) -> None:
        self.material, self.physics = material, physics
        pictures = [picture for picture in material.pictures if picture.scale == 1]
        by_plane: dict[str, list[np.ndarray]] = {}
        for picture in pictures:
            plane = picture.plane if material.is_cut and not material.is_isotropic else "xy"
            by_plane.setdefault(plane, []).append(picture.image)
        largest = LARGEST_SECTION if material.is_cut else LARGEST_SIDE[material.ndim]
        images, self._counts = {}, {}
        for plane, group in by_plane.items():
            shape = tuple(min(side, largest) for side in common_sides(group))
            parts = [part for image in group for part in tiles(image, shape)]
            most_real = fewest_drawn = max(solves, 2)
            if physics.is_cheap and len(shape) == 2:
                affordable = min(CHEAP_PIXELS // math.prod(shape), MOST_SPECIMENS)
                most_real, fewest_drawn = (
                    max(most_real, affordable),
                    max(2 * solves, affordable // 4),
                )
            images[plane] = np.stack(spread_over(parts, most_real))
            self._counts[plane] = max(fewest_drawn // len(by_plane), len(images[plane]))
        self._solves = solves
        self.real = self._solved(images)

    def compare(self, draw: Drawer, seed: int) -> Findings:
        seeds = iter(np.random.default_rng(seed).integers(2**31, size=2**12).tolist())
        images = {}
        for plane, real in self.real.images.items():
            drawn: list[np.ndarray] = []
            while len(drawn) < self._counts[plane]:
                drawn += self._specimens(draw, next(seeds), real.shape[1:], plane)
            images[plane] = np.stack(drawn)
        made = self._solved(images)
        solved: dict[str, list[Pair]] = {}
        for plane, values in made.values.items():
            for name, column in values.items():
                pair = finite(self.real.values[plane][name]), finite(column)
                solved.setdefault(name, []).append(pair)
        return findings_from(solved, self.physics)._replace(drawn=made.images)

    def is_quick(self) -> bool:
        """Whether the physics can be solved a hundred times, to tune a twin on it."""
        if not (self.physics.is_cheap and self._solves):
            return False
        start = time.process_time()
        self.physics.solve(self.real.images["xy"][:1])
        return time.process_time() - start < QUICK_SOLVE

    def two_point_misfit(self, drawn: Mapping[str, np.ndarray], lag: int) -> float:
        """The largest error of a phase's normalised autocovariance."""
        errors = [
            autocovariance(real, phase, lag) - autocovariance(drawn[plane], phase, lag)
            for plane, real in self.real.images.items()
            for phase in range(self.material.phases)
            if 0 < (real == phase).mean() < 1
        ]
        return float(np.abs(errors).max(initial=0))

    def _specimens(
        self, draw: Drawer, seed: int, shape: tuple[int, ...], plane: str
    ) -> list[np.ndarray]:
        if not self.material.is_cut:
            return [draw(shape, seed)]
        sides = {plane[1]: shape[0], plane[0]: shape[1]}
        layers = layers_of(draw(tuple(sides.get(axis, DEPTH) for axis in "zyx"), seed), plane)
        return spread_over(list(layers), LAYERS)

    def _solved(self, images: dict[str, np.ndarray]) -> Specimens:
        values: dict[str, Mapping[str, np.ndarray]] = {}
        for plane, stack in images.items():
            found = self.physics.solve(stack) if self._solves else {}
            values[plane] = {_in_plane(name, plane): column for name, column in found.items()}
        return Specimens(images, values)


def findings_from(solved: Mapping[str, Sequence[Pair]], physics: Physics) -> Findings:
    """From each property's values in each plane, or at each trial."""
    properties, chances, error = {}, {}, 0.0
    for name, pairs in solved.items():
        tolerance = physics.tolerance(name)
        properties[name], chance = compared(pairs, tolerance)
        real, twin = properties[name].real, properties[name].twin
        # What scatters about 0, as an off-diagonal entry does, has no relative error.
        values = np.concatenate([np.concatenate(pair) for pair in pairs])
        if math.isfinite(chance) and not values.min() < 0 < values.max():
            chances[name] = chance / max(abs(real), abs(twin), 1e-300)
            ratio = math.log((abs(twin) + 1e-300) / (abs(real) + 1e-300))
            error = max(error, abs(ratio) / tolerance)
    return Findings(properties, chances, error)


def compared(pairs: Sequence[Pair], tolerance: float) -> tuple[Comparison, float]:
    """The means over all the groups of specimens, and the difference that chance explains.

    A few real values say little of their own scatter, so it counts as at least the twin's.
    """
    pairs = [(real, twin) for real, twin in pairs if len(real) and len(twin)]
    if not pairs:
        nothing = (math.nan, math.nan)
        fields = {"real_interval": nothing, "twin_interval": nothing}
        return Comparison(real=math.nan, twin=math.nan, finding="differs", **fields), math.nan
    weights = np.array([len(real) for real, _ in pairs]) / sum(len(real) for real, _ in pairs)
    real, twin = (float(mean) for mean in weights @ [[r.mean(), t.mean()] for r, t in pairs])
    of_real = weights**2 @ [max(_variance(r), _variance(t)) / len(r) for r, t in pairs]
    of_twin = weights**2 @ [_variance(t) / len(t) for _, t in pairs]
    quantile = stats.t.ppf(0.975, max(sum(len(t) - 1 for _, t in pairs), 1))
    chance = float(quantile * math.sqrt(of_real + of_twin))
    finding = "differs"
    if abs(twin - real) <= tolerance * abs(real):
        finding = "agrees"
    elif abs(twin - real) <= chance:
        finding = "within chance"
    is_positive = all(np.concatenate(pair).min() >= 0 for pair in pairs)
    comparison = Comparison(
        real=rounded(real),
        real_interval=_interval(real, quantile * math.sqrt(of_real), is_positive),
        twin=rounded(twin),
        twin_interval=_interval(twin, quantile * math.sqrt(of_twin), is_positive),
        finding=finding,  # type: ignore[arg-type]
    )
    return comparison, chance


def drawer(process: Twin) -> Drawer:
    """Draws of a process at its start, in any shape."""
    resized: dict[tuple[int, ...], Twin] = {}

    def draw(shape: tuple[int, ...], seed: int) -> np.ndarray:
        if shape not in resized and isinstance(process, SpectralProcess):
            resized[shape] = replace(process, shape=shape, modes=AUTO)
        elif shape not in resized:
            resized[shape] = replace(process, shape=shape)
        twin = resized[shape]
        psi = torch.randn(twin.noise.event_shape, generator=torch.Generator().manual_seed(seed))
        with torch.no_grad():
            return twin.microstructure(twin.initial_phi, psi).numpy().astype(np.uint8)

    return draw


def _interval(mean: float, half: float, is_positive: bool) -> tuple[float, float]:
    low = max(mean - half, 0) if is_positive else mean - half
    return rounded(low), rounded(mean + half)


def rounded(value: float) -> float:
    """To more digits than chance leaves it, and few enough for a study file."""
    return float(f"{value:.6g}")


def _variance(values: np.ndarray) -> float:
    return float(values.var(ddof=1)) if len(values) > 1 else 0.0


def finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)].astype(float)


def _in_plane(name: str, plane: str) -> str:
    """A section is solved as if it lay in the plane xy."""
    if plane == "xy" or not name.endswith(("_x", "_y")):
        return name
    return name[:-1] + plane["xy".index(name[-1])]
