"""Workers on this machine.

Processes are started afresh rather than forked, which is unsafe once torch has run, and they
never import the user's script, which therefore needs no `__main__` guard.
"""

import atexit
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from queue import SimpleQueue

from smo_pyro.labels.workers.pickling import Pickled
from smo_pyro.labels.workers.tasks import Reply, Server, Work, perform
from smo_pyro.physics.petsc_start import keep_signals_from_petsc
from smo_pyro.support.children import ONE_THREAD, Child, ending
from smo_pyro.support.errors import RunError

BOOT = f"import sys; sys.path[:0] = sys.argv[2:]; from {__name__} import serve; serve()"
CLEAN_UP_SECONDS = 0.5


class InlineWorker:
    """Works in the caller's thread, when its reply is wanted."""

    def __init__(self, work: Work) -> None:
        self._work = work

    def answer(self, task: object) -> Reply:
        return perform(self._work, task)

    def release(self, busy: bool) -> None:
        pass


class ProcessWorker:
    """Borrows an idle process, or starts one."""

    def __init__(self, pickled: Pickled) -> None:
        self._pickled, self._process = pickled, _Process.borrow()

    def answer(self, task: object) -> Reply:
        return self._process.answer(self._pickled, task)

    def release(self, busy: bool) -> None:
        if busy:
            self._process.stop()
        else:
            _idle.append(self._process)


class Background:
    """Runs a worker in a thread, which puts (self, reply) in `replies`."""

    def __init__(self, worker: InlineWorker | ProcessWorker, replies: SimpleQueue) -> None:
        self._worker, self._replies = worker, replies
        self._tasks: SimpleQueue[object] = SimpleQueue()
        threading.Thread(target=self._work, daemon=True).start()

    def submit(self, task: object) -> None:
        self._tasks.put(task)

    def release(self, busy: bool) -> None:
        self._tasks.put(None)
        self._worker.release(busy)

    def _work(self) -> None:
        while (task := self._tasks.get()) is not None:
            try:
                self._replies.put((self, self._worker.answer(task)))
            except BaseException as error:
                self._replies.put((self, error))


class _Process:
    def __init__(self) -> None:
        self._connection, far_end = Pipe()
        self._pickled: Pickled | None = None
        self._origin = os.getpid(), dict(os.environ)
        with far_end:
            self._child = Child(
                [sys.executable, "-P", "-c", BOOT, str(far_end.fileno()), *map(str, sys.path)],
                variables=ONE_THREAD,
                pass_fds=[far_end.fileno()],
                stdout=2,  # standard output is kept for results
            )

    @classmethod
    def borrow(cls) -> "_Process":
        with suppress(IndexError):
            while process := _idle.pop():
                current = process._origin == (os.getpid(), dict(os.environ))
                if current and process._child.process.poll() is None:
                    return process
                process.stop()
        return cls()

    def answer(self, pickled: Pickled, task: object) -> Reply:
        # A script that imported DOLFINx itself would be aborted by a write to a dead worker.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGPIPE])
        try:
            self._connection.send((None if pickled == self._pickled else pickled, task))
            self._pickled = pickled
            return self._connection.recv()
        except (EOFError, OSError):
            return RunError(
                f"a labelling process {ending(self._child.process.wait())}: your code "
                "crashed, or memory ran out (SMO_PYRO_WORKERS sets how many run at once)"
            )

    def stop(self) -> None:
        if self._origin[0] != os.getpid():
            return  # inherited through a fork, and still the parent's
        self._child.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._child.process.wait(CLEAN_UP_SECONDS)
        self._child.kill()


_idle: list[_Process] = []


@atexit.register
def _stop_idle() -> None:
    while _idle:
        _idle.pop().stop()


def serve() -> None:
    """The life of a worker process."""
    connection: Connection = Connection(int(sys.argv[1]))
    os.set_inheritable(connection.fileno(), False)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # lets scratch files be removed
    keep_signals_from_petsc()
    server = Server()
    with suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            reply = server.answer(*connection.recv())
            sys.stdout.flush()
            connection.send(reply)
    os._exit(0)
