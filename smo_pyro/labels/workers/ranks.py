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
from typing import TYPE_CHECKING, Any, cast

from threadpoolctl import threadpool_limits

from smo_pyro.labels.workers.hosts import watch_hosts
from smo_pyro.labels.workers.launcher import (
    announced_size,
    end_hydra_here,
    launched,
    leave_interactive_step,
    script_asks_for_its_rank,
    settle_pmix,
    strangers,
)
from smo_pyro.labels.workers.pickling import Pickled
from smo_pyro.labels.workers.runtime import restore_torch_threads
from smo_pyro.labels.workers.tasks import Reply, Server
from smo_pyro.physics.petsc_start import start_petsc
from smo_pyro.physics.solvers.bundled_mpi import import_mpi
from smo_pyro.support.children import ONE_THREAD
from smo_pyro.support.errors import InputError, RunError

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

GRACE_SECONDS = 2.0
LONGEST_PAUSE = 0.025
TASK, REPLY, VARIABLES, JOB_ENDED, LEAVING = range(5)


def on_root[T](job: Callable[[], T]) -> T:
    """Run `job` once, with all ranks of mpiexec as its workers. Without mpiexec this is `job()`.

    Only rank 0 comes back from this call. The others label for it, in later calls too, and end
    when it does. But in a script that asks for its own rank (docs/clusters.md), every rank comes
    back: the others with None, or with an error if `job` raises.

    Args:
        job: Takes no arguments.

    Returns:
        What `job` returns.
    """
    world = _world()
    if world is None or world.in_job:
        return job()
    world.in_job = True
    try:
        if world.comm.rank == 0:
            return world.lead(job)
        world.serve(stay=not script_asks_for_its_rank())
        return cast(T, None)
    finally:
        world.in_job = False


def leading_world() -> "World | None":
    """The ranks that will label for this process, if any."""
    world = _world()
    return world if world and world.in_job and world.comm.rank == 0 else None


def has_other_ranks() -> bool:
    """Then the launcher has dealt out the cores, and each rank uses one for labels."""
    world = _world()
    return world is not None and world.comm.size > 1


@cache
def _world() -> "World | None":
    leave_interactive_step()
    settle_pmix()
    if not launched():
        return None
    import_mpi()
    from mpi4py import MPI

    if MPI.COMM_WORLD.size < (announced_size() or 1):
        raise strangers()
    start_petsc(MPI.COMM_SELF)
    return World(MPI.COMM_WORLD.Dup())


class RankWorker:
    """Rank 0's view of another rank."""

    def __init__(self, comm: "Comm", rank: int) -> None:
        self._comm, self.rank = comm, rank
        self.pickled: Pickled | None = None
        self._sent: Pickled | None = None
        self.busy = self.gone = False

    def submit(self, task: object) -> None:
        pickled = None if self.pickled == self._sent else self.pickled
        _wait(self._comm.isend((TASK, (pickled, task)), self.rank).Test)
        self._sent, self.busy = self.pickled, True

    def release(self, busy: bool) -> None:
        pass  # a rank cannot be interrupted; the next stream drops its reply


class World:
    def __init__(self, comm: "Comm") -> None:
        self.comm, self.in_job = comm, False
        self.workers = [RankWorker(comm, rank) for rank in range(1, comm.size)]
        self._server, self._root_gone = Server(), False
        self._variables = dict(os.environ)
        watch_hosts(comm, self._abandon)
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

    def share_variables(self) -> None:
        """The script may have set some since it last ran on the other ranks."""
        now = {name: value for name, value in os.environ.items() if name not in ONE_THREAD}
        names = (now.keys() | self._variables.keys()) - ONE_THREAD.keys()
        if changed := {n: now.get(n) for n in names if now.get(n) != self._variables.get(n)}:
            for worker in self.workers:
                self.comm.send((VARIABLES, changed), worker.rank)
        self._variables = now

    def serve(self, stay: bool) -> None:
        """Until the job ends or, with `stay`, until rank 0 does."""
        os.environ.update(ONE_THREAD)  # for the libraries that a simulator has yet to load
        with threadpool_limits(1):
            while not self._root_gone:
                kind, content = self._next_from_root()
                if kind == TASK:
                    request = self.comm.isend((REPLY, self._server.answer(*content)), 0)
                    _wait(request.Test)
                elif kind == VARIABLES:
                    _set_variables(content)
                elif kind == JOB_ENDED and not stay:
                    if content is not None:
                        raise content
                    return
        raise SystemExit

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
        _wait(lambda: self.comm.Iprobe(0) or self.comm.Iprobe(0))
        kind, content = self.comm.recv(source=0)
        self._root_gone = kind == LEAVING
        return kind, content

    def _abandon(self, cause: str) -> None:
        """MPI cannot go on without a rank, and may hold the main thread in a call to it."""
        print(
            f"smo-pyro: error: {cause}, so the job ends. The labels that a run or a label set has "
            "finished are stored: repeat the same command to resume, on any hosts.",
            file=sys.stderr,
            flush=True,
        )
        end_hydra_here()
        self.comm.Abort(1)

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

        _wait(all_gone)


def _wait(done: Callable[[], bool]) -> None:
    start = time.monotonic()
    while not done():
        time.sleep(min(LONGEST_PAUSE, 2e-4 + (time.monotonic() - start) / 8))


def _set_variables(changed: dict[str, str | None]) -> None:
    for name, value in changed.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
