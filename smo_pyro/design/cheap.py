"""Solves that cost no label: those of a study's cheap simulator, and of the built-in helpers."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from smo_pyro.design.study import Study
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.physics.capabilities import TakesInputs
from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.problems import Thermal
from smo_pyro.physics.simulator import Simulator

CHEAP = "cheap"
CONTRAST = 30.0
PIXELS_A_ROUND = 2**20
SOLVES_A_ROUND = (16, 256)
HELPED_SIDE, HELPED_PIXELS, HELPED_PHASES = 8, 2**18, 4  # at least, at most, at most

type CheapLabels = Mapping[str, LabelRecords]
"""By simulator, all of the same specimens."""


def cheap_simulator(study: Study) -> Simulator | None:
    """The study's own, or else its built-in physics on the coarsest mesh."""
    simulator = study.simulator
    if study.cheap is None and type(simulator) is Homogenizer and simulator.refine > 1:
        return simulator.refined(1) if study.surrogate.helpers else None
    return study.cheap


def cheap_simulators(study: Study, shape: tuple[int, ...]) -> dict[str, Simulator]:
    """All that the surrogate learns from besides its labels. Each key names a file."""
    if study.surrogate.network != "pooled":
        return {}
    cheap = cheap_simulator(study)
    found = {} if cheap is None else {CHEAP: cheap}
    fits = len(shape) in (2, 3) and min(shape) >= HELPED_SIDE and math.prod(shape) <= HELPED_PIXELS
    if study.surrogate.helpers and fits:
        for phase in range(min(study.phases, HELPED_PHASES)):
            found[f"helper_{phase}"] = _conduction(phase, study.phases, len(shape))
    return found


def solves_a_round(study: Study, key: str, shape: tuple[int, ...]) -> int:
    if key == CHEAP and study.budget.cheap:
        return study.budget.cheap
    return int(np.clip(PIXELS_A_ROUND // math.prod(shape), *SOLVES_A_ROUND))


def as_taken_by(simulator: Simulator, specimens: Specimens) -> Specimens:
    """Without the inputs that it does not know."""
    known = simulator.inputs if isinstance(simulator, TakesInputs) else {}
    return replace(specimens, inputs={k: v for k, v in specimens.inputs.items() if k in known})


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


@cache
def _conduction(phase: int, phases: int, ndim: int) -> Homogenizer:
    """Transport and stiffness alike depend on how well one phase carries a load across."""
    conductivity = [CONTRAST if other == phase else 1.0 for other in range(phases)]
    return Homogenizer([Thermal(conductivity)], ndim=ndim)
