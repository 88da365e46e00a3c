"""A worker's part in labelling: it calls the simulator, and checks what comes back."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smo_pyro.labels.derivatives import cell_sums
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.labels.workers.tasks import TASK_SECONDS, in_words
from smo_pyro.physics.capabilities import Batched, Differentiable, ExplainsFailures
from smo_pyro.physics.simulator import Simulator
from smo_pyro.support.errors import InputError, RunError


@dataclass(frozen=True)
class Solved:
    """The first m <= n labels of a task, without the specimens that the caller has already."""

    values: np.ndarray  # (m, outputs)
    derivatives: np.ndarray | None
    errors: dict[int, str]

    def __len__(self) -> int:
        return len(self.values)


def batch_size(simulator: Simulator) -> int:
    return simulator.batch_size if isinstance(simulator, Batched) else 1


def solve(simulator: Simulator, derivatives: bool, specimens: Specimens) -> Solved:
    """Stops early once it has a label worth storing, and leaves the rest to be dealt again."""
    start, parts = time.perf_counter(), []
    step = len(specimens) if batch_size(simulator) > 1 else 1
    for first in range(0, len(specimens), step):
        labels = _call(simulator, specimens[first : first + step], derivatives)
        errors = {
            row: labels.errors.get(row) or _not_finite(simulator.outputs, labels.values[row])
            for row in np.flatnonzero(~labels.solved).tolist()
        }
        labels.values[list(errors)] = np.nan
        parts.append(replace(labels, errors=errors))
        if time.perf_counter() - start > TASK_SECONDS:
            break
    done = LabelRecords.joined(parts)
    return Solved(done.values, done.derivatives, dict(done.errors))


def _not_finite(names: tuple[str, ...], row: np.ndarray) -> str:
    column = int(np.isfinite(row).argmin())
    return f"{names[column]} is {row[column]}, which is not finite"


def _call(simulator: Simulator, specimens: Specimens, with_derivatives: bool) -> LabelRecords:
    images, seeds = specimens.microstructures, specimens.seeds
    derivatives, reasons = None, dict[int, str]()
    try:
        if with_derivatives and isinstance(simulator, Differentiable):
            result, by_pixel = simulator.with_derivatives(images, seeds, **_inputs(specimens))
            derivatives = cell_sums(by_pixel, images, simulator.phases)
            reasons = _reasons(simulator, specimens, np.flatnonzero(np.isnan(result).all(axis=1)))
        elif isinstance(simulator, ExplainsFailures):
            result, reasons = simulator.with_errors(images, seeds, **_inputs(specimens))
        else:
            result = simulator(images, seeds, **_inputs(specimens))
        values = np.array(result, dtype=np.float64)
    except (InputError, RunError):
        raise
    except MemoryError:
        raise RunError("a solve ran out of memory; try fewer workers (SMO_PYRO_WORKERS)") from None
    except (Exception, SystemExit) as error:
        raise RunError(
            f"the simulator raised {in_words(error)}. To skip a microstructure instead, return NaN"
        ) from error
    if values.shape != (wanted := (len(images), len(simulator.outputs))):
        raise InputError(
            f"the simulator returned shape {values.shape}; it must return {wanted}, "
            "one row an image and one column an output"
        )
    return LabelRecords(specimens, values, derivatives, reasons)


def _inputs(specimens: Specimens) -> dict[str, Any]:
    """A simulator that takes no inputs need not know the argument."""
    return {"inputs": specimens.inputs} if specimens.inputs else {}


def _reasons(simulator: object, specimens: Specimens, rows: np.ndarray) -> dict[int, str]:
    """`with_derivatives` does not say why rows failed. A refused input costs no second solve."""
    if not len(rows) or not specimens.inputs or not isinstance(simulator, ExplainsFailures):
        return {}
    failed = specimens[rows]
    errors = simulator.with_errors(failed.microstructures, failed.seeds, **_inputs(failed))[1]
    return {int(rows[index]): error for index, error in errors.items()}
