"""What a worker is asked and what it answers, be it a thread, a process or a rank."""

import time
import traceback
from collections.abc import Callable, Sized
from typing import Any, NamedTuple

from smo_pyro.labels.workers.pickling import CannotTravel, Pickled, unpack
from smo_pyro.support.errors import InputError, RunError

TASK_SECONDS = 0.2  # long enough to hide a message's cost, and short enough to lose

type Work = Callable[[Any], Sized]
"""Takes a task of n items, and answers for the first m <= n. The rest are dealt again."""


class Done(NamedTuple):
    answers: Sized
    seconds: float


type Reply = Done | BaseException


def perform(work: Work, task: object) -> Done:
    start = time.perf_counter()
    return Done(work(task), time.perf_counter() - start)


def in_words(error: BaseException) -> str:
    """An error of the user's code with its place, since a traceback does not cross processes."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    file = "" if frame.filename.startswith("<") else f" of {frame.filename}"
    return f"{type(error).__name__}: {error} (in {frame.name}, line {frame.lineno}{file})"


class Server:
    """The far side of a worker. It keeps its work, and so any solvers, between tasks."""

    def __init__(self) -> None:
        self._work: Work | None = None

    def answer(self, pickled: Pickled | None, task: object) -> Reply:
        if pickled is not None:
            self._work = None
            try:
                self._work = unpack(pickled)
            except CannotTravel as error:
                return error
        if self._work is None:
            return CannotTravel("it could not be unpickled")
        try:
            return perform(self._work, task)
        except (InputError, RunError) as error:
            return error
