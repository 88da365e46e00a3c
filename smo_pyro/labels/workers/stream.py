"""Deals images to whichever worker is free, and hands on labels as they finish."""

import heapq
import logging
import math
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from smo_pyro.errors import RunError
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.labels.workers.pickling import CannotTravel
from smo_pyro.labels.workers.pool import Worker, WorkerPool
from smo_pyro.labels.workers.tasks import TASK_SECONDS, Solved, Task, batch_size
from smo_pyro.physics.simulator import Simulator

logger = logging.getLogger(__name__)

TOO_MANY = 8
PIXELS_IN_A_BATCH = 8 * 128 * 128  # larger images gain nothing from batching
PIXELS_IN_A_TASK = 2**22


class Labelled(NamedTuple):
    rows: np.ndarray  # (n,), into the specimens
    labels: LabelRecords


def label_stream(
    simulator: Simulator, specimens: Specimens, *, derivatives: bool = False, succeeded: int = 0
) -> Generator[Labelled, None, None]:
    """The specimens' labels, in chunks, in the order that they finish.

    Raises RunError if the first 8 all fail, or at least 8 and more than half of all. A caller
    that resumes a batch says how many of it have `succeeded` before.
    """
    if not len(specimens):
        return
    failures: dict[int, str] = {}
    allowed = max(TOO_MANY - 1, (len(specimens) + succeeded) // 2)
    with closing(_chunks(simulator, Task(specimens, derivatives))) as chunks:
        for chunk in chunks:
            yield chunk
            failures |= {int(chunk.rows[i]): error for i, error in chunk.labels.errors.items()}
            # Neither test depends on the order of finishing, and so on the number of workers.
            hopeless = not succeeded and failures.keys() >= set(range(TOO_MANY))
            if hopeless or len(failures) > allowed:
                raise RunError(
                    f"{len(failures)} solves failed, too many to go on. {_first(failures)}"
                )
    if failures:
        logger.warning(
            "%d of %d solves failed. %s", len(failures), len(specimens), _first(failures)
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


def _chunks(simulator: Simulator, job: Task) -> Generator[Labelled, None, None]:
    waiting = np.ones(len(job.specimens), dtype=bool)
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    # One thread a solve: more would fight the other workers, and could change the rounding.
    with threadpool_limits(1, "blas"):
        try:
            yield from _deal(simulator, job, waiting, alone=False)
        except CannotTravel as reason:
            logger.warning(
                "The simulator cannot be sent to other processes (%s), so it uses one core", reason
            )
            yield from _deal(simulator, job, waiting, alone=True)


def _deal(simulator: Simulator, job: Task, waiting: np.ndarray, alone: bool) -> Iterator[Labelled]:
    queue = np.flatnonzero(waiting).tolist()  # a heap, so that images start in order
    dealt: dict[Worker, np.ndarray] = {}
    pixels = max(1, math.prod(job.specimens.microstructures.shape[1:]))
    with WorkerPool(simulator, len(queue), alone) as pool:
        share = math.ceil(len(queue) / len(pool.workers))
        unit = max(1, min(batch_size(simulator), share, PIXELS_IN_A_BATCH // pixels))
        rate = 0.0  # labels per second and worker

        def fill() -> None:
            for worker in pool.free():
                # Tasks shrink towards the end, so that all workers finish together.
                fair = len(queue) / (2 * len(pool.workers))
                size = min(rate * TASK_SECONDS, fair, PIXELS_IN_A_TASK / pixels)
                if count := min(len(queue), unit * max(1, int(size / unit))):
                    rows = dealt[worker] = np.array([heapq.heappop(queue) for _ in range(count)])
                    pool.submit(
                        worker,
                        Task(job.specimens[rows], job.derivatives),
                        count / rate if rate else 0,
                    )

        fill()
        while dealt:
            worker, reply = pool.next_reply()
            if not isinstance(reply, Solved):
                raise reply
            done, left = np.split(dealt.pop(worker), [len(reply.values)])
            for row in left.tolist():
                heapq.heappush(queue, row)
            waiting[done], rate = False, len(done) / max(reply.seconds, 1e-9)
            fill()  # before the caller stores the chunk, so that no worker waits for a disk
            answers = reply.values, reply.derivatives, reply.errors
            yield Labelled(done, LabelRecords(job.specimens[done], *answers))
