"""The user's cache of compiled code."""

import atexit
import os
import shutil
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

DOLFINX_LOCK = threading.RLock()  # the form compiler and PETSc are not thread-safe


@cache
def cache_folder(name: str) -> Path:
    """A writable folder: in the user's cache if possible, or else for this process alone."""
    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "smo-pyro", name)
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    temporary = tempfile.mkdtemp(prefix="smo-pyro-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return Path(temporary)
