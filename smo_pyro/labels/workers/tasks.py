"""What a worker is asked and what it answers, be it a thread, a process or a rank."""

import time
import traceback
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from smo_pyro.errors import InputError, RunError
from smo_pyro.labels.derivatives import cell_sums
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.labels.workers.pickling import CannotTravel, Pickled, unpack
from smo_pyro.physics.capabilities import Batched, Differentiable, ExplainsFailures
from smo_pyro.physics.simulator import Simulator

TASK_SECONDS = 0.2  # long enough to hide a message's cost, and short enough to lose


class Task(NamedTuple):
    specimens: Specimens
    derivatives: bool


class Solved(NamedTuple):
    """The first m <= n labels of a task, without the specimens that the caller has already."""

    values: np.ndarray  # (m, outputs)
    derivatives: np.ndarray | None
    errors: dict[int, str]
    seconds: float


type Reply = Solved | Exception


def batch_size(simulator: Simulator) -> int:
    return simulator.batch_size if isinstance(simulator, Batched) else 1


def solve(simulator: Simulator, task: Task) -> Solved:
    """Stops early once it has a label worth storing, and leaves the rest to be dealt again."""
    start, parts = time.perf_counter(), []
    step = len(task.specimens) if batch_size(simulator) > 1 else 1
    for first in range(0, len(task.specimens), step):
        labels = _call(simulator, task.specimens[first : first + step], task.derivatives)
        errors = {
            row: labels.errors.get(row) or _not_finite(simulator.outputs, labels.values[row])
            for row in np.flatnonzero(~labels.solved).tolist()
        }
        labels.values[list(errors)] = np.nan
        parts.append(replace(labels, errors=errors))
        if time.perf_counter() - start > TASK_SECONDS:
            break
    done = LabelRecords.joined(parts)
    return Solved(done.values, done.derivatives, dict(done.errors), time.perf_counter() - start)


def _not_finite(names: tuple[str, ...], row: np.ndarray) -> str:
    column = int(np.isfinite(row).argmin())
    return f"{names[column]} is {row[column]}, which is not finite"


def _call(simulator: Simulator, specimens: Specimens, with_derivatives: bool) -> LabelRecords:
    images, seeds = specimens.microstructures, specimens.seeds
    # A simulator that takes no inputs need not know the argument.
    inputs: dict[str, Any] = {"inputs": specimens.inputs} if specimens.inputs else {}
    derivatives, reasons = None, dict[int, str]()
    try:
        if with_derivatives and isinstance(simulator, Differentiable):
            result, by_pixel = simulator.with_derivatives(images, **inputs)
            derivatives = cell_sums(by_pixel, images, simulator.phases)
        elif isinstance(simulator, ExplainsFailures):
            result, reasons = simulator.with_errors(images, seeds, **inputs)
        else:
            result = simulator(images, seeds, **inputs)
        values = np.array(result, dtype=np.float64)
    except (InputError, RunError):
        raise
    except MemoryError:
        raise RunError("a solve ran out of memory; try fewer workers (SMO_PYRO_WORKERS)") from None
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        file = "" if frame.filename.startswith("<") else f" of {frame.filename}"
        raise RunError(
            f"the simulator raised {type(error).__name__}: {error} (in {frame.name}, line "
            f"{frame.lineno}{file}). To skip a microstructure instead, return NaN"
        ) from error
    if values.shape != (wanted := (len(images), len(simulator.outputs))):
        raise InputError(
            f"the simulator returned shape {values.shape}; it must return {wanted}, "
            "one row an image and one column an output"
        )
    return LabelRecords(specimens, values, derivatives, reasons)


class Server:
    """The far side of a worker. It keeps its simulator, and so its solvers, between tasks."""

    def __init__(self) -> None:
        self._simulator: Any = None

    def answer(self, parcel: Pickled | None, task: Task) -> Reply:
        if parcel is not None:
            self._simulator = None
            try:
                self._simulator = unpack(parcel)
            except CannotTravel as error:
                return error
        if self._simulator is None:
            return CannotTravel("it could not be unpickled")
        try:
            return solve(self._simulator, task)
        except (InputError, RunError) as error:
            return error
