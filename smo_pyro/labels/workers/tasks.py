"""What a worker is asked and what it answers, be it a thread, a process or a rank."""

import time
import traceback
from typing import Any, NamedTuple

import numpy as np

from smo_pyro.errors import InputError, RunError
from smo_pyro.labels.workers.pickling import CannotTravel, Pickled, unpack

TASK_SECONDS = 0.2  # long enough to hide a message's cost, and short enough to lose


class Task(NamedTuple):
    images: np.ndarray  # (n, *shape)
    seeds: np.ndarray  # (n,)


class Solved(NamedTuple):
    """The first m <= n labels of a task."""

    values: np.ndarray  # (m, outputs)
    errors: dict[int, str]
    seconds: float


type Reply = Solved | Exception


def solve(simulator: Any, task: Task) -> Solved:
    """Stops early once it has a label worth storing, and leaves the rest to be dealt again."""
    start, rows, errors = time.perf_counter(), [], {}
    step = len(task.images) if getattr(simulator, "batch_size", 1) > 1 else 1
    for first in range(0, len(task.images), step):
        values, reasons = _call(simulator, *(part[first : first + step] for part in task))
        for row in np.flatnonzero(~np.isfinite(values).all(axis=1)).tolist():
            errors[first + row] = reasons.get(row) or _not_finite(simulator.outputs, values[row])
            values[row] = np.nan
        rows.append(values)
        if time.perf_counter() - start > TASK_SECONDS:
            break
    return Solved(np.concatenate(rows), errors, time.perf_counter() - start)


def _not_finite(names: tuple[str, ...], row: np.ndarray) -> str:
    column = int(np.isfinite(row).argmin())
    return f"{names[column]} is {row[column]}, which is not finite"


def _call(simulator: Any, images: np.ndarray, seeds: np.ndarray) -> tuple[np.ndarray, dict]:
    try:
        if hasattr(simulator, "with_errors"):
            result, reasons = simulator.with_errors(images, seeds)
        else:
            result, reasons = simulator(images, seeds), {}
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
    return values, reasons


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
