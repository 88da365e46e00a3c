"""Labels from the workers, as they finish or all together."""

import logging
import math
from collections.abc import Generator
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.labels.workers.dealing import Job, deal
from smo_pyro.labels.workers.solving import Solved, batch_size, solve
from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.simulator import Simulator
from smo_pyro.support.errors import RunError

logger = logging.getLogger(__name__)

TOO_MANY = 8
PIXELS_IN_A_BATCH = 8 * 128 * 128  # larger images gain nothing from batching
PIXELS_IN_A_TASK = 2**22


class TooManyFailures(RunError):
    """So many solves have failed that the simulator itself may be down."""


class Labelled(NamedTuple):
    rows: np.ndarray  # (n,), into the specimens
    labels: LabelRecords


def label_stream(
    simulator: Simulator,
    specimens: Specimens,
    *,
    derivatives: bool = False,
    succeeded: int = 0,
    noun: str = "solves",
) -> Generator[Labelled, None, None]:
    """The specimens' labels, in chunks, in the order that they finish.

    Raises TooManyFailures if the first 8 all fail, or at least 8 and more than half of all. A
    caller that resumes a batch says how many of it have `succeeded` before.
    """
    if not len(specimens):
        return
    failures: dict[int, str] = {}
    allowed = max(TOO_MANY - 1, (len(specimens) + succeeded) // 2)
    with closing(_chunks(simulator, specimens, derivatives)) as chunks:
        for chunk in chunks:
            yield chunk
            failures |= {int(chunk.rows[i]): error for i, error in chunk.labels.errors.items()}
            # Neither test depends on the order of finishing, and so on the number of workers.
            hopeless = not succeeded and failures.keys() >= set(range(TOO_MANY))
            if hopeless or len(failures) > allowed:
                raise TooManyFailures(
                    f"{len(failures)} solves failed, too many to go on. {_first(failures)}"
                )
    if failures:
        logger.warning(
            "%d of %d %s failed. %s", len(failures), len(specimens), noun, _first(failures)
        )


def label_all(
    simulator: Simulator, specimens: Specimens, *, derivatives: bool = False, progress: bool = True
) -> LabelRecords:
    """In the order of the specimens, of which there must be at least one."""
    chunks = []
    with (
        progress_bar(len(specimens), progress) as bar,
        closing(label_stream(simulator, specimens, derivatives=derivatives)) as stream,
    ):
        for chunk in stream:
            chunks.append(chunk)
            bar.update(len(chunk.rows))
    order = np.argsort(np.concatenate([chunk.rows for chunk in chunks]))
    return LabelRecords.joined([chunk.labels for chunk in chunks])[order]


def progress_bar(total: int, shown: bool = True) -> tqdm:
    return tqdm(total=total, desc="solving", leave=False, disable=None if shown else True)


def _first(failures: dict[int, str]) -> str:
    return f"The first: {failures[min(failures)]}"


def _chunks(
    simulator: Simulator, specimens: Specimens, derivatives: bool
) -> Generator[Labelled, None, None]:
    pixels = max(1, math.prod(specimens.microstructures.shape[1:]))
    job = Job(
        name="the simulator",
        work=partial(solve, simulator, derivatives),
        size=len(specimens),
        task_of=specimens.__getitem__,
        largest=PIXELS_IN_A_TASK // pixels,
        unit=min(batch_size(simulator), PIXELS_IN_A_BATCH // pixels),
        # The compiled solvers release the GIL, and threads share their tables.
        threads=type(simulator) is Homogenizer and simulator.solver != "petsc",
    )
    with closing(deal(job)) as chunks:
        for rows, solved in chunks:
            assert isinstance(solved, Solved)
            answers = solved.values, solved.derivatives, solved.errors
            yield Labelled(rows, LabelRecords(specimens[rows], *answers))
