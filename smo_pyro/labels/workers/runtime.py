"""Keeps the numerical libraries from drawing their own conclusions about a parallel job."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from smo_pyro.support.errors import InputError


def core_count() -> int:
    """SMO_PYRO_WORKERS, or else the cores that this process may use."""
    if given := os.environ.get("SMO_PYRO_WORKERS"):
        if not given.isdecimal() or int(given) < 1:
            raise InputError(f"SMO_PYRO_WORKERS is {given!r}; give a whole number, at least 1")
        return int(given)
    cores = len(_allowed_cpus())
    with suppress(OSError, ValueError):  # a container's quota
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        return max(1, min(cores, round(quota / period)))
    return cores


def restore_torch_threads() -> None:
    """MKL, and with it torch, drops to one thread when it sees mpiexec. Training wants them all."""
    if "OMP_NUM_THREADS" in os.environ or "MKL_NUM_THREADS" in os.environ:
        return
    cores = _physical_cores()
    if (torch := sys.modules.get("torch")) is None:
        os.environ["MKL_NUM_THREADS"] = str(cores)
    elif torch.get_num_threads() == 1:
        torch.set_num_threads(cores)


def _allowed_cpus() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _physical_cores() -> int:
    cpus = _allowed_cpus()
    siblings = "/sys/devices/system/cpu/cpu{}/topology/thread_siblings_list"
    with suppress(OSError):
        return len({Path(siblings.format(cpu)).read_text() for cpu in cpus})
    return len(cpus)
