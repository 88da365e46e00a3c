"""Compile a C kernel for this very CPU on first use, and load it."""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from smo_pyro.errors import RunError
from smo_pyro.physics.solvers.cache import cache_folder

FLAGS = ("-O3", "-std=gnu11", "-ffp-contract=fast", "-fno-math-errno", "-fPIC", "-shared")
ALIGNMENT = 64


@cache
def load_kernel(name: str, *definitions: str) -> ctypes.CDLL:
    """The library built from `name`.c, with `-D` for each definition. Calls release the GIL."""
    source = Path(__file__).with_name(f"{name}.c")
    command = [*shlex.split(os.environ.get("CC") or "cc"), *FLAGS, *(f"-D{d}" for d in definitions)]
    key = hashlib.sha256(source.read_bytes() + repr((command, _processor())).encode()).hexdigest()
    library = cache_folder("kernels") / f"{name}-{key[:20]}.so"
    with suppress(OSError):  # absent or damaged
        return ctypes.CDLL(str(library))
    # Ranks may race here: each builds in private, then renames the whole file into place.
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        built = Path(folder, library.name)
        _compile(command, [str(source), "-o", str(built), "-lm"])
        built.replace(library)
    return ctypes.CDLL(str(library))


def aligned_empty(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """An uninitialised array that starts on a cache line, as vector loads need."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(size + ALIGNMENT, dtype=np.uint8)
    start = -raw.ctypes.data % ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def call(function: "ctypes._NamedFuncPointer", *arguments: object) -> None:
    """Call a kernel with contiguous arrays as pointers, integers as int64 and floats as double."""

    def convert(argument: object) -> object:
        if isinstance(argument, np.ndarray):
            assert argument.flags.c_contiguous
            return ctypes.c_void_p(argument.ctypes.data)
        if isinstance(argument, int | np.integer):
            return ctypes.c_int64(int(argument))
        return ctypes.c_double(argument) if isinstance(argument, float) else argument

    function(*map(convert, arguments))


def _compile(command: list[str], files: list[str]) -> None:
    for tuning in (["-march=native"], ["-mcpu=native"], []):
        try:
            result = subprocess.run([*command, *tuning, *files], capture_output=True, text=True)
        except OSError as error:
            raise RunError(
                f"The solver needs a C compiler, but {command[0]!r} did not start ({error}). "
                "Install gcc or clang, or name one in the CC environment variable."
            ) from None
        if result.returncode == 0:
            return
    raise RunError(f"{command[0]} could not compile the solver:\n{result.stderr[-2000:]}")


def _processor() -> str:
    """Tells apart the nodes of a cluster that share a home folder but not an instruction set."""
    with suppress(OSError):
        first_core = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        keys = ("model name", "flags", "Features", "CPU part")
        if lines := [line for line in first_core if line.startswith(keys)]:
            return "\n".join(lines)
    return platform.machine() + platform.node()
