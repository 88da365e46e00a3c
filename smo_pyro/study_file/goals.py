"""Checks [objective] against itself and against the physics, without torch."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from smo_pyro.study_file.objective_table import DensityTable, ObjectiveTable, TargetTable
from smo_pyro.support.errors import InputError, nearest, within

type Samples = Mapping[str, Sequence[float]]


def named_properties(objective: ObjectiveTable | None) -> list[str]:
    if objective is None:
        return []
    if objective.registered is not None:
        return list(objective.registered.names or ())
    density, target = objective.density, objective.target
    names = [
        *(name for name in (objective.maximize, objective.minimize) if name is not None),
        *(objective.box or objective.names or ()),
        *(objective.scatter or ()),
        *(objective.front.maximize + objective.front.minimize if objective.front else ()),
        *(target.values if target else ()),
        *((density.mean or density.names or ()) if density else ()),
    ]
    return list(dict.fromkeys(names))


def check_objective(objective: ObjectiveTable, outputs: Sequence[str]) -> None:
    """Without physics there are no `outputs`, and any name will do."""
    for name in named_properties(objective):
        if outputs and name not in outputs:
            raise InputError(
                f"the objective names {name!r}, which is neither in [properties] nor given by "
                f"the physics; {nearest(name, outputs)}"
            )
    for name, side in (objective.box or {}).items():
        if len(side) != 2 or any(map(math.isnan, side)):
            raise InputError(f"objective.box.{name} is {side}; give [low, high], with inf for none")
        if side[0] >= side[1]:
            raise InputError(
                f"objective.box.{name} is {side}, which is reversed or empty; give [low, high]"
            )
    if objective.target:
        with within("objective.target"):
            _check_target(objective.target)
    if objective.density and objective.density.mean:
        with within("objective.density.covariance"):
            _check_covariance(objective.density, len(objective.density.mean))


def check_samples(samples: Samples) -> None:
    table = np.array(list(samples.values()))
    size, count = table.shape
    if count < size + 2:
        raise InputError(f"{count} rows are too few; give at least {size + 2}")
    for name, column in zip(samples, table, strict=True):
        if column.min() == column.max():
            raise InputError(f"{name} is {column[0]:g} in every row; use a box for one value")
    scaled = table / np.abs(table).max(axis=1, keepdims=True)
    if np.linalg.matrix_rank(np.atleast_2d(np.corrcoef(scaled))) < size:
        raise InputError("one column follows from the others; leave it out")


def _check_target(target: TargetTable) -> None:
    scale = target.scale or {}
    for name in scale:
        if name not in target.values:
            raise InputError(f"{name!r} has a scale but no value; {nearest(name, target.values)}")
    for name, value in target.values.items():
        if value == 0 and name not in scale:
            raise InputError(f"{name!r} has the value 0, so it needs a scale of its own")


def _check_covariance(density: DensityTable, size: int) -> None:
    rows = density.covariance or []
    if len(rows) != size or any(len(row) != size for row in rows):
        raise InputError(f"it must be {size} x {size}, in the order of `mean`")
    matrix = np.array(rows)
    if not np.allclose(matrix, matrix.T, atol=0):
        raise InputError(f"{rows} is not symmetric; make each entry equal its mirror image")
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{rows} is not positive definite; each variance must be positive, and each "
            "covariance smaller than the product of the two standard deviations"
        ) from None
