"""The workers of one job."""

import time
from queue import Empty, SimpleQueue
from typing import Self

from smo_pyro.labels.workers.local import Background, InlineWorker, ProcessWorker
from smo_pyro.labels.workers.pickling import pack
from smo_pyro.labels.workers.ranks import LONGEST_PAUSE, RankWorker, has_other_ranks, leading_world
from smo_pyro.labels.workers.runtime import core_count
from smo_pyro.labels.workers.tasks import Reply, Work
from smo_pyro.support.errors import RunError

SHORTEST_PAUSE = 1e-3

type Worker = Background | InlineWorker | RankWorker


class WorkerPool:
    """Up to `most` local workers and ranks; or, if `alone`, just the caller's own thread."""

    def __init__(self, work: Work, most: int, *, alone: bool, threads: bool) -> None:
        self._replies: SimpleQueue[tuple[Worker, Reply]] = SimpleQueue()
        self._tasks: dict[Worker, object] = {}
        self._due: dict[Worker, float] = {}
        self._world = leading_world()
        ranks = self._world.workers if self._world and not alone else []
        cores = 1 if alone or has_other_ranks() else core_count()
        if not ranks:
            self._world = None
        if cores == 1 and not ranks:
            self.workers: list[Worker] = [InlineWorker(work)]
            return
        if gone := [rank.rank for rank in ranks if rank.gone]:
            raise RunError(f"rank {gone[0]} has ended")
        pickled = pack(work) if ranks or not threads else None
        if self._world is not None:
            self._world.share_variables()
        for rank in ranks:
            rank.pickled = pickled
        local = [
            InlineWorker(work) if threads or pickled is None else ProcessWorker(pickled)
            for _ in range(min(cores, most))
        ]
        self.workers = [*(Background(worker, self._replies) for worker in local), *ranks]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for worker in self.workers:
            worker.release(busy=worker in self._tasks)

    def free(self) -> list[Worker]:
        """A rank may still be busy with the task of a stream that was abandoned."""
        idle = (worker for worker in self.workers if worker not in self._tasks)
        return [worker for worker in idle if not (isinstance(worker, RankWorker) and worker.busy)]

    def submit(self, worker: Worker, task: object, expected_seconds: float) -> None:
        self._tasks[worker] = task
        self._due[worker] = time.monotonic() + expected_seconds
        if not isinstance(worker, InlineWorker):
            worker.submit(task)

    def next_reply(self) -> tuple[Worker, Reply]:
        worker, reply = self._receive()
        self._tasks.pop(worker, None)
        return worker, reply

    def _receive(self) -> tuple[Worker, Reply]:
        if isinstance(only := self.workers[0], InlineWorker):
            return only, only.answer(self._tasks[only])
        if self._world is None:
            return self._replies.get()
        while True:
            if (found := self._world.poll()) and (found[0] in self._tasks or found[0].gone):
                return found
            try:
                return self._replies.get(timeout=self._pause())
            except Empty:
                continue

    def _pause(self) -> float:
        """Polling takes time from this rank's own solves, so it is frequent only when it pays."""
        now = time.monotonic()
        gaps = [self._due[worker] - now for worker in self._tasks if isinstance(worker, RankWorker)]
        pauses = (gap / 2 if gap > 0 else -gap / 4 for gap in gaps)
        return max(SHORTEST_PAUSE, min([LONGEST_PAUSE, *pauses]))


def worker_count() -> int:
    if not has_other_ranks():
        return core_count()
    world = leading_world()
    return world.comm.size if world else 1
