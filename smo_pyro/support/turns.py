"""Lets processes on any machines take short turns at a file, also on disks without locks."""

import fcntl
import logging
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

logger = logging.getLogger(__name__)

PAUSE = 0.02
LONGEST_TURN = 300.0  # seconds, after which a claim from another machine is taken to be abandoned


@contextmanager
def turn_at(path: Path) -> Iterator[None]:
    """Waits until no other process has its turn.

    A lock may be refused or hold on one machine only, so a turn is also claimed by making a file,
    which only one process can do. Both are beside `path`: on SMB a locked file cannot be read.
    """
    claim = path.with_name(f".{path.name}.turn")
    with path.with_name(f".{path.name}.lock").open("a") as held:
        is_locked = False
        with suppress(OSError):
            fcntl.flock(held, fcntl.LOCK_EX)
            is_locked = True
        _claim(claim, is_locked)
        try:
            yield
        finally:
            claim.unlink(missing_ok=True)


def _claim(claim: Path, is_locked: bool) -> None:
    owner, since, has_told = None, time.monotonic(), False
    while True:
        with suppress(FileExistsError), claim.open("x") as file:
            file.write(f"{socket.gethostname()} {os.getpid()} {time.time()}")
            return
        with suppress(FileNotFoundError):
            text = claim.read_text()
            if text != owner:  # the machines' clocks may differ, so only our own is trusted
                owner, since = text, time.monotonic()
            waited = time.monotonic() - since
            if waited > LONGEST_TURN or _has_ended(text, is_locked):
                if claim.read_text() == text:
                    claim.unlink()
            elif waited > 10 and not has_told:
                has_told = True
                logger.warning("Waiting for %s; delete it if no other job is at work there", claim)
        time.sleep(PAUSE)


def _has_ended(owner: str, is_locked: bool) -> bool:
    """Whether it is a process of this machine that was killed in its turn."""
    words = owner.split()
    if len(words) != 3 or words[0] != socket.gethostname():
        return False
    if is_locked:  # it would still hold the lock
        return True
    try:
        os.kill(int(words[1]), 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False
