"""Under mpiexec, rank 0 does the work and the other ranks serve it labels.

MPI's own waits spin at full load, so every wait here polls and sleeps. Each rank says when it
leaves, so that none is waited for in vain.
"""

import atexit
import os
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

from threadpoolctl import threadpool_limits

from smo_pyro.children import ONE_THREAD
from smo_pyro.errors import InputError, RunError
from smo_pyro.labels.workers.pickling import Pickled
from smo_pyro.labels.workers.runtime import restore_torch_threads
from smo_pyro.labels.workers.tasks import Reply, Server
from smo_pyro.physics.petsc_start import start_petsc

SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
GRACE_SECONDS = 2.0
LONGEST_PAUSE = 0.025
TASK, REPLY, JOB_ENDED, LEAVING = range(4)


def on_root[T](job: Callable[[], T]) -> T | None:
    """Every rank calls this. Rank 0 runs `job`; the others label for it, then return None.

    If `job` raises, so does every rank. Without mpiexec this is `job()`.
    """
    world = _world()
    if world is None or world.in_job:
        return job()
    world.in_job = True
    try:
        if world.comm.rank == 0:
            return world.lead(job)
        world.serve()
        return None
    finally:
        world.in_job = False


def launched() -> bool:
    return any(name in os.environ for name in (*SIZE_VARIABLES, "PMI_RANK", "PMIX_RANK"))


def leading_world() -> "World | None":
    """The ranks that will label for this process, if any."""
    world = _world()
    return world if world and world.in_job and world.comm.rank == 0 else None


@cache
def _world() -> "World | None":
    if not launched():
        return None
    from mpi4py import MPI

    expected = max(int(os.environ.get(name, 1)) for name in SIZE_VARIABLES)
    if MPI.COMM_WORLD.size < expected:
        raise InputError(
            f"mpiexec started {expected} ranks, but they cannot see each other: it belongs to "
            "another MPI than the one that mpi4py loads. Use the mpiexec beside this Python"
        )
    start_petsc(MPI.COMM_SELF)
    return World(MPI.COMM_WORLD.Dup())


class RankWorker:
    """Rank 0's view of another rank."""

    def __init__(self, comm: Any, rank: int) -> None:
        self._comm, self.rank = comm, rank
        self.pickled: Pickled | None = None
        self._sent: Pickled | None = None
        self.busy = self.gone = False

    def submit(self, task: object) -> None:
        pickled = None if self.pickled == self._sent else self.pickled
        self._comm.send((TASK, (pickled, task)), self.rank)
        self._sent, self.busy = self.pickled, True

    def release(self, busy: bool) -> None:
        pass  # a rank cannot be interrupted; the next stream drops its reply


class World:
    def __init__(self, comm: Any) -> None:
        self.comm, self.in_job = comm, False
        self.workers = [RankWorker(comm, rank) for rank in range(1, comm.size)]
        self._server, self._root_gone = Server(), False
        atexit.register(self._leave)

    def lead[T](self, job: Callable[[], T]) -> T:
        restore_torch_threads()
        failure: Exception | None = None
        try:
            return job()
        except BaseException as error:
            kind = InputError if isinstance(error, InputError) else RunError
            failure = kind(f"rank 0 stopped with {type(error).__name__}: {error}")
            raise
        finally:
            for worker in self.workers:
                self.comm.send((JOB_ENDED, failure), worker.rank)

    def serve(self) -> None:
        os.environ.update(ONE_THREAD)  # for the libraries that a simulator has yet to load
        with threadpool_limits(1):
            while True:
                kind, content = self._next_from_root()
                if kind == TASK:
                    request = self.comm.isend((REPLY, self._server.answer(*content)), 0)
                    self._wait(request.Test)
                elif kind == LEAVING:
                    raise SystemExit
                elif content is not None:
                    raise content
                else:
                    return

    def poll(self) -> tuple[RankWorker, Reply] | None:
        """On rank 0: a reply, if one has come."""
        from mpi4py import MPI

        status = MPI.Status()
        # The first probe may only move a message along, and the second see it.
        if not (self.comm.Iprobe(status=status) or self.comm.Iprobe(status=status)):
            return None
        worker = self.workers[status.source - 1]
        kind, content = self.comm.recv(source=worker.rank)
        worker.busy, worker.gone = False, kind == LEAVING
        return worker, RunError(f"rank {worker.rank} has ended") if worker.gone else content

    def _next_from_root(self) -> tuple[int, Any]:
        self._wait(lambda: self.comm.Iprobe(0) or self.comm.Iprobe(0))
        kind, content = self.comm.recv(source=0)
        self._root_gone = kind == LEAVING
        return kind, content

    def _wait(self, done: Callable[[], bool]) -> None:
        start = time.monotonic()
        while not done():
            time.sleep(min(LONGEST_PAUSE, 2e-4 + (time.monotonic() - start) / 8))

    def _leave(self) -> None:
        from mpi4py import MPI

        if MPI.Is_finalized():
            return
        sys.stdout.flush()
        if self.comm.rank:
            self.comm.send((LEAVING, None), 0)
            while not self._root_gone:
                self._next_from_root()
            return
        for worker in self.workers:
            self.comm.send((LEAVING, None), worker.rank)
        deadline = time.monotonic() + GRACE_SECONDS

        def all_gone() -> bool:
            while self.poll():
                pass
            if time.monotonic() > deadline and any(worker.busy for worker in self.workers):
                self.comm.Abort(1)  # work is only abandoned after an error
            return all(worker.gone for worker in self.workers)

        self._wait(all_gone)
