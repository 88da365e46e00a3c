"""Refuses a target that no microstructure can meet, and warns of one that only odd draws can."""

import logging
import math
from collections.abc import Mapping, Sequence

import numpy as np

from smo_pyro.physics.capabilities import Bounded
from smo_pyro.process.options import SpectralOptions
from smo_pyro.study_file.checked import CheckedTables
from smo_pyro.support.errors import InputError

logger = logging.getLogger(__name__)

DEVIATIONS = 3


def check_reachable(file: CheckedTables, simulator: Bounded) -> None:
    objective, own_model = file.tables.objective, file.tables.model is not None
    assert objective is not None
    means = {name: float(np.median(column)) for name, column in (file.samples or {}).items()}
    means |= objective.target.values if objective.target else {}
    means |= (objective.density.mean or {}) if objective.density else {}
    means |= objective.scatter or {}
    points, box = {name: (value, value) for name, value in means.items()}, objective.box or {}
    fractions = file.process.fractions(simulator.phases, own_model)
    # A model of the user's own may change the moduli, or what the utility is given.
    if not own_model:
        drawn = _widened(fractions, DEVIATIONS * _fraction_scatter(file.process.options))
        if fault := _outside(points, simulator, fractions) or _outside(box, simulator, drawn):
            raise InputError(
                f"{fault}; no microstructure reaches it, so change the target or the material"
            )
    if fault := _outside(points | box, simulator, fractions):
        logger.warning("The target may be out of reach: %s", fault)


def _outside(
    wanted: Mapping[str, Sequence[float]], simulator: Bounded, fractions: np.ndarray
) -> str | None:
    """Which wish lies outside the bounds at all of the volume `fractions` (M, phases)."""
    bounds = [simulator.bounds(row) for row in fractions] if wanted else []
    for name, (low, high) in wanted.items():
        ends = np.array([bound.get(name, (-math.inf, math.inf)) for bound in bounds])
        least, most = ends[:, 0].min(), ends[:, 1].max()
        if low > most or high < least:
            target = f"{low:g}" if low == high else f"[{low:g}, {high:g}]"
            return (
                f"the objective wants {name} = {target}, outside the Voigt and Reuss bounds "
                f"[{least:.6g}, {most:.6g}] at the process's volume fractions"
            )
    return None


def _fraction_scatter(options: object) -> float:
    """The most that one draw's volume fraction can scatter: it does so at the longest waves."""
    if not isinstance(options, SpectralOptions):
        return 1.0
    lengths = [side * options.pixel_size * options.bandwidth for side in options.shape]
    patches = math.prod(max(1, length / math.sqrt(2 * math.pi)) for length in lengths)
    return 0.5 / math.sqrt(min(patches, math.prod(options.shape)))


def _widened(fractions: np.ndarray, margin: float) -> np.ndarray:
    """Also the fractions in which any one phase has grown by up to `margin`."""
    rows = [fractions]
    extremes = fractions[np.unique([fractions.argmin(0), fractions.argmax(0)])]
    for pure in np.eye(fractions.shape[1]):
        for row in extremes:
            way = min(1.0, margin / max(1 - row @ pure, 1e-12))
            rows.append(np.linspace(row, row + way * (pure - row), 11))
    return np.vstack(rows)
