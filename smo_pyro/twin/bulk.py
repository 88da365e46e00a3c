"""3-D properties, which sections cannot show: measured ones to meet, and the others' ranges."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.problems import Thermal
from smo_pyro.process.verdict import Estimate
from smo_pyro.twin.comparison import rounded
from smo_pyro.twin.material import Material, quarters
from smo_pyro.twin.physics import Physics
from smo_pyro.twin.race import Contender

LARGEST_SIDE = 64  # of the volumes that are solved
INDEPENDENT = 10  # about so many of the measures of sections vary independently
# Of the pores, phase 0, from their diffusivity D relative to the open fluid and their fraction.
OF_THE_PORES: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "diffusivity": lambda diffusivity, fraction: diffusivity,
    "tortuosity": lambda diffusivity, fraction: fraction / diffusivity,
    "formation_factor": lambda diffusivity, fraction: 1 / diffusivity,
}
LEAST_DIFFUSIVITY = 1e-4  # stands for a blocked draw, so that the fit can find its way out
PORE_NAMES = [f"{kind}{axis}" for kind in OF_THE_PORES for axis in ("", "_x", "_y", "_z")]


@dataclass(frozen=True)
class Measured:
    """Bulk properties of the real material. `study` solves those that it has a name for."""

    values: Mapping[str, float]
    study: Physics | None
    study_names: Sequence[str]

    def solve(self, images: np.ndarray) -> dict[str, np.ndarray]:
        found = {}
        if self.study is not None and self.values.keys() & set(self.study_names):
            found = dict(self.study.solve(images))
        for name in self.values.keys() - found.keys():
            found[name] = _of_the_pores(name, images)
        return {name: found[name] for name in self.values}


def _of_the_pores(name: str, images: np.ndarray) -> np.ndarray:
    kind, axes = name, "xyz"
    if name not in OF_THE_PORES:
        kind, axes = name[:-2], name[-1]
    solver = Homogenizer([Thermal([1.0, 0.0], "faces", "fv", directions=tuple(axes))], ndim=3)
    columns = [solver.outputs.index(f"a{11 * ('xyz'.index(axis) + 1)}") for axis in axes]
    diffusivity = solver(images > 0)[:, columns].mean(1).clip(min=LEAST_DIFFUSIVITY)
    return OF_THE_PORES[kind](diffusivity, (images == 0).mean((1, 2, 3)))


def estimates(
    alike: Sequence[Contender], physics: Physics, shape: tuple[int, ...], draws: int, pinned: bool
) -> dict[str, Estimate]:
    """The first contender's properties, and their range over fits that match as well.

    Those are the other contenders, and the first with its settings and fractions moved as far as
    the sections allow. A measured bulk property would undo a move of the fractions.
    """
    best, material = alike[0], alike[0].target.material
    shape = tuple(min(side, LARGEST_SIDE) for side in shape)

    def solved(contender: Contender, cases: Sequence[Mapping[str, float]]) -> dict[str, np.ndarray]:
        images = [contender.candidate.draw(one, seed, shape) for seed, one in enumerate(cases)]
        return dict(physics.solve(np.stack(images)))

    base = solved(best, [best.settings] * draws)
    rivals = [solved(one, [one.settings] * draws) for one in alike[1:]]
    moves = [(best.search.alike(INDEPENDENT), material.fractions) for _ in range(2)]
    if not pinned:
        moves[:0] = [(best.search.point, shifted) for shifted in _shifted_fractions(material)]
    # Each variant shares its noise with one draw of the fit, so their difference is not chance.
    variants = solved(best, [best.candidate.settings(*move) for move in moves[:draws]])
    found = {}
    for name, values in base.items():
        mean = float(np.nanmean(values))
        others = [mean + change for change in variants[name] - values[: len(variants[name])]]
        others += [mean, *(np.nanmean(rival[name]) for rival in rivals)]
        low, high = float(np.nanmin(others)), float(np.nanmax(others))
        if np.nanmin(values) >= 0:
            low = max(low, 0.0)
        found[name] = Estimate(twin=rounded(mean), range=(rounded(low), rounded(high)))
    return found


def _shifted_fractions(material: Material) -> list[np.ndarray]:
    """With phase 0 lower and higher by two standard errors, and the others in proportion."""
    parts = [section.image for section in material.sections]
    if len(parts) < 4:
        parts = [part for image in parts for part in quarters(image)]
    error = np.std([(part == 0).mean() for part in parts], ddof=1) / math.sqrt(len(parts))
    pores, shifted = material.fractions[0], []
    for moved in np.clip([pores - 2 * error, pores + 2 * error], pores / 2, (1 + pores) / 2):
        shifted.append(np.array([moved, *material.fractions[1:] * (1 - moved) / (1 - pores)]))
    return shifted
