"""Deals items to whichever worker is free, and hands on the answers as they finish."""

import heapq
import logging
import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from threadpoolctl import threadpool_limits

from smo_pyro.labels.workers.pickling import CannotTravel
from smo_pyro.labels.workers.pool import Worker, WorkerPool
from smo_pyro.labels.workers.tasks import TASK_SECONDS, Done, Work, in_words
from smo_pyro.support.errors import InputError, RunError

logger = logging.getLogger(__name__)

MOST_MAPPED_AT_ONCE = 256


class Job(NamedTuple):
    name: str  # of the work, for messages
    work: Work
    size: int
    task_of: Callable[[np.ndarray], object]  # from the numbers of its items
    largest: int  # items in a task
    unit: int = 1  # tasks hold a multiple of this where they can
    threads: bool = False  # whether the work is safe in threads, and releases the GIL


def map_stream[T, R](
    function: Callable[[T], R], items: Sequence[T], name: str = "the function"
) -> Generator[tuple[int, R], None, None]:
    """(index, function(item)) for each item, from all cores or ranks, as they finish.

    `function` may be a lambda or a closure, and is sent to each worker once. Items and results
    must suit plain pickle. An exception ends the stream as a RunError that begins with `name`.
    """

    def task_of(rows: np.ndarray) -> list[T]:
        return [items[row] for row in rows.tolist()]

    job = Job(name, partial(_apply, function, name), len(items), task_of, MOST_MAPPED_AT_ONCE)
    with closing(deal(job)) as chunks:
        for rows, results in chunks:
            yield from zip(rows.tolist(), cast(list[R], results), strict=True)


def _apply[T, R](function: Callable[[T], R], name: str, items: list[T]) -> list[R]:
    start, results = time.perf_counter(), []
    for item in items:
        try:
            results.append(function(item))
        except (InputError, RunError):
            raise
        except (Exception, SystemExit) as error:
            raise RunError(f"{name} raised {in_words(error)}") from error
        if time.perf_counter() - start > TASK_SECONDS:
            break
    return results


def deal(job: Job) -> Generator[tuple[np.ndarray, object], None, None]:
    """The numbers of some items, and the work's answers for them, until all are done."""
    if not job.size:
        return
    waiting = np.ones(job.size, dtype=bool)
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    # One thread a solve: more would fight the other workers, and could change the rounding.
    with threadpool_limits(1, "blas"):
        try:
            yield from _deal(job, waiting, alone=False)
        except CannotTravel as reason:
            name = job.name[:1].upper() + job.name[1:]
            logger.warning(
                "%s cannot be sent to other processes (%s), so it uses one core", name, reason
            )
            yield from _deal(job, waiting, alone=True)


def _deal(job: Job, waiting: np.ndarray, alone: bool) -> Iterator[tuple[np.ndarray, object]]:
    queue = np.flatnonzero(waiting).tolist()  # a heap, so that items start in order
    dealt: dict[Worker, np.ndarray] = {}
    with WorkerPool(job.work, len(queue), alone=alone, threads=job.threads) as pool:
        unit = max(1, min(job.unit, math.ceil(len(queue) / len(pool.workers))))
        rate = 0.0  # items per second and worker

        def fill() -> None:
            for worker in pool.free():
                # Tasks shrink towards the end, so that all workers finish together.
                fair = len(queue) / (2 * len(pool.workers))
                size = min(rate * TASK_SECONDS, fair, job.largest)
                if count := min(len(queue), unit * max(1, int(size / unit))):
                    rows = dealt[worker] = np.array([heapq.heappop(queue) for _ in range(count)])
                    pool.submit(worker, job.task_of(rows), count / rate if rate else 0)

        fill()
        while dealt:
            worker, reply = pool.next_reply()
            if not isinstance(reply, Done):
                raise reply
            done, left = np.split(dealt.pop(worker), [len(reply.answers)])
            for row in left.tolist():
                heapq.heappush(queue, row)
            waiting[done], rate = False, len(done) / max(reply.seconds, 1e-9)
            fill()  # before the caller stores the chunk, so that no worker waits for a disk
            yield done, reply.answers
