"""The calls of a process: made on the workers, and stored as they finish, like labels."""

import base64
import time
import zlib
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from smo_pyro.design.by_settings.model import EmulatedModel
from smo_pyro.design.study import Study
from smo_pyro.inference.forward import ForwardModel
from smo_pyro.labels.workers import map_stream
from smo_pyro.process.call import Call, Caller, Made
from smo_pyro.run_folder.legacy.rounds import began_without_emulator
from smo_pyro.run_folder.records import batch_file
from smo_pyro.support.errors import RunError
from smo_pyro.support.journal import Journal

FILE = "process.jsonl"
HOPELESS = 16  # failures in a batch before its first success
LONGEST_WAIT = 0.2  # seconds of quick calls that share one write to the disk


class CallLog:
    """A `Maker` that makes no call twice. Without a `path` it keeps them in memory."""

    def __init__(self, path: Path | None = None) -> None:
        self._journal = Journal(path) if path else None
        lines = self._journal.read() if self._journal else []
        self._lines = {Call(line["settings"], line["seed"]).key: line for line in lines}
        self._unwritten: list[dict[str, Any]] = []
        self.may_write = False

    def __call__(self, caller: Caller, calls: Sequence[Call]) -> list[Made]:
        missing = {call.key: call for call in calls if call.key not in self._lines}
        try:
            if missing:
                self._make(caller, list(missing.values()), proven=len(missing) < len(calls))
        finally:
            self._write()
        return [_made(self._lines[call.key]) for call in calls]

    def _make(self, caller: Caller, calls: list[Call], proven: bool) -> None:
        """Failures are kept once their batch has run to its end, so an outage costs no budget."""
        failures: list[tuple[Call, Made]] = []
        start = written = time.monotonic()
        with closing(map_stream(caller, calls, "the process")) as stream:
            shown = tqdm(stream, "making", len(calls), leave=False, disable=None)
            for done, (index, made) in enumerate(shown, 1):
                if isinstance(made, str):
                    failures.append((calls[index], made))
                else:
                    self._keep(calls[index], made)
                if not proven and len(failures) == done == HOPELESS:
                    call, reason = failures[0]
                    raise RunError(f"the process failed {done} times, first at {call}: {reason}")
                now = time.monotonic()
                if now - written > LONGEST_WAIT or now - start > done * LONGEST_WAIT / 20:
                    self._write()
                    written = now
        for call, reason in failures:
            self._keep(call, reason)

    def _keep(self, call: Call, made: Made) -> None:
        line: dict[str, Any] = call._asdict()
        if isinstance(made, str):
            line["error"] = made
        else:
            packed = base64.b64encode(zlib.compress(made.tobytes())).decode()
            line |= {"shape": list(made.shape), "microstructure": packed}
        self._lines[call.key] = line
        self._unwritten.append(line)

    def _write(self) -> None:
        if self._journal and self.may_write and self._unwritten:
            self._journal.append(self._unwritten)
            self._unwritten = []


def _made(line: dict[str, Any]) -> Made:
    if "error" in line:
        return str(line["error"])
    data = zlib.decompress(base64.b64decode(line["microstructure"]))
    return np.frombuffer(data, np.uint8).reshape(line["shape"])


def forward_model_in(folder: Path, study: Study) -> ForwardModel:
    """The study's forward model, whose calls of the process go through the folder's log."""
    log = CallLog(folder / FILE)
    forward = study.forward_model(log)
    # A call that showed the process's shape waits for the next, when the folder is this run's.
    log.may_write = True
    if isinstance(forward, EmulatedModel) and began_without_emulator(folder / batch_file(0)):
        return ForwardModel(study.model, study.process, study.objective, len(study.names))
    return forward
