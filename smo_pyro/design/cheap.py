"""Solves that cost no label: those of a study's cheap simulator, and of the built-in helpers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from smo_pyro.design.recipe import Recipe
from smo_pyro.design.study import Study
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.problems import Thermal
from smo_pyro.physics.simulator import Simulator, known_inputs

CHEAP = "cheap"
CONTRAST = 30.0
SMALLEST_HELPED_SIDE = 8
MOST_HELPED_PIXELS = 2**18
MOST_HELPED_PHASES = 4

type CheapLabels = Mapping[str, LabelRecords]
"""By the simulator's key, all of the same specimens."""


@dataclass(frozen=True)
class CheapSimulator:
    key: str
    """It names the file of its labels."""
    simulator: Simulator
    solves: int
    """In each round."""

    @property
    def is_helper(self) -> bool:
        """A helper solves conduction, whatever the study is about."""
        return self.key != CHEAP

    def taken(self, specimens: Specimens) -> Specimens:
        """Without the inputs that it does not know."""
        return specimens.with_only(known_inputs(self.simulator))


def cheap_simulators(study: Study, shape: tuple[int, ...], recipe: Recipe) -> list[CheapSimulator]:
    """The study's own, or else its physics on the coarsest mesh; and a helper for each phase."""
    solves = int(np.clip(recipe.cheap_pixels // math.prod(shape), *recipe.cheap_solves))
    found = []
    if study.cheap is not None:
        found.append(CheapSimulator(CHEAP, study.cheap, study.budget.cheap or solves))
    if not study.surrogate.helpers:
        return found
    physics = study.simulator
    if not found and type(physics) is Homogenizer and physics.refine > 1:
        found.append(CheapSimulator(CHEAP, physics.refined(1), study.budget.cheap or solves))
    if _suits_helpers(shape):
        for phase in range(min(study.phases, MOST_HELPED_PHASES)):
            helper = _conduction(phase, study.phases, len(shape))
            found.append(CheapSimulator(f"helper_{phase}", helper, solves))
    return found


def padded(labels: LabelRecords, specimens: Specimens) -> LabelRecords:
    """The labels of the first few `specimens`, with NaN and no error for the others."""
    blank = np.full((len(specimens) - len(labels), labels.values.shape[1]), np.nan)
    first = replace(labels, specimens=specimens[: len(labels)])
    return LabelRecords.joined([first, LabelRecords(specimens[len(labels) :], blank)])


def solves_used(cheap: CheapLabels) -> dict[str, int]:
    counts: dict[str, int] = {}
    for key, labels in cheap.items():
        kind = CHEAP if key == CHEAP else "helpers"
        counts[kind] = counts.get(kind, 0) + int(labels.solved.sum()) + len(labels.errors)
    return counts


def _suits_helpers(shape: tuple[int, ...]) -> bool:
    if len(shape) not in (2, 3):
        return False
    return min(shape) >= SMALLEST_HELPED_SIDE and math.prod(shape) <= MOST_HELPED_PIXELS


@cache
def _conduction(phase: int, phases: int, ndim: int) -> Homogenizer:
    """Transport and stiffness alike depend on how well one phase carries a load across."""
    conductivity = [CONTRAST if other == phase else 1.0 for other in range(phases)]
    return Homogenizer([Thermal(conductivity)], ndim=ndim)
