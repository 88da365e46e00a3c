"""Compile a C kernel for this very CPU on first use, and load it."""

import ctypes
import os
import shlex
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

from smo_pyro.support.compiled import load_or_build
from smo_pyro.support.errors import RunError

FLAGS = ("-O3", "-std=gnu11", "-ffp-contract=fast", "-fno-math-errno", "-fPIC", "-shared")
ALIGNMENT = 64


@cache
def load_kernel(source: Path, *definitions: str) -> ctypes.CDLL:
    """The library built from a C file, with `-D` for each definition. Calls release the GIL."""
    command = [*shlex.split(os.environ.get("CC") or "cc"), *FLAGS, *(f"-D{d}" for d in definitions)]

    def load(folder: Path) -> ctypes.CDLL:
        return ctypes.CDLL(str(folder / "kernel.so"))

    def build(folder: Path) -> ctypes.CDLL:
        _compile(command, [str(source), "-o", str(folder / "kernel.so"), "-lm"])
        return load(folder)

    texts = [path.read_bytes() for path in (source, *sorted(source.parent.glob("*.h")))]
    return load_or_build(source.stem, (texts, command), load, build)


def aligned_empty(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """An uninitialised array that starts on a cache line, as vector loads need."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(size + ALIGNMENT, dtype=np.uint8)
    start = -raw.ctypes.data % ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def call(function: "ctypes._NamedFuncPointer", *arguments: object) -> int:
    """Call a kernel with contiguous arrays as pointers, integers as int64 and floats as double."""

    def convert(argument: object) -> object:
        if isinstance(argument, np.ndarray):
            assert argument.flags.c_contiguous
            return ctypes.c_void_p(argument.ctypes.data)
        if isinstance(argument, int | np.integer):
            return ctypes.c_int64(int(argument))
        return ctypes.c_double(argument) if isinstance(argument, float) else argument

    return function(*map(convert, arguments))


def _compile(command: list[str], files: list[str]) -> None:
    for tuning in (["-march=native"], ["-mcpu=native"], []):
        try:
            result = subprocess.run([*command, *tuning, *files], capture_output=True, text=True)
        except OSError as error:
            raise RunError(
                f"smo-pyro needs a C compiler, but {command[0]!r} did not start ({error}). "
                "Install gcc or clang, or name one in the CC environment variable."
            ) from None
        if result.returncode == 0:
            return
    raise RunError(f"{command[0]} could not compile {files[0]}:\n{result.stderr[-2000:]}")
