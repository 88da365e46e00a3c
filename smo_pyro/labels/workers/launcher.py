"""How this process was started: alone, or as one of the ranks of mpiexec or srun."""

import inspect
import os
import sys
import time
from types import CodeType

from smo_pyro.identity.origin import FILE_MODULE, is_users_file
from smo_pyro.identity.syntax import codes_in, codes_of_file
from smo_pyro.physics.solvers.bundled_mpi import mpich_is_bundled
from smo_pyro.support.errors import InputError
from smo_pyro.support.processes import ancestor_named, kill_all, started_by

# The innermost launcher comes first: mpiexec may itself run under srun.
SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
SLURM_SIZE = "SLURM_STEP_NUM_TASKS"
RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK")
ASKS_FOR_RANK = {"COMM_WORLD", "SLURM_PROCID", *RANK_VARIABLES}


def launched() -> bool:
    if any(name in os.environ for name in (*SIZE_VARIABLES, *RANK_VARIABLES)):
        return True
    return (announced_size() or 1) > 1


def announced_size() -> int | None:
    """How many ranks the launcher says it has started."""
    sizes = (os.environ.get(name, "") for name in (*SIZE_VARIABLES, SLURM_SIZE))
    return next((int(size) for size in sizes if size.isdecimal()), None)


def is_first_rank() -> bool:
    ranks = (os.environ.get(name) for name in RANK_VARIABLES)
    return next(filter(None, ranks), "0") == "0"


def leave_interactive_step() -> None:
    """The shell of `srun --pty` is the first task of a step, and the others run nothing of ours."""
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        return
    # A launcher that is called in that shell passes its variables on, but not its terminal.
    has_launcher = any(name in os.environ for name in (*SIZE_VARIABLES, *RANK_VARIABLES))
    is_inner = "MPI_LOCALNRANKS" in os.environ or "OMPI_COMM_WORLD_SIZE" in os.environ
    if is_inner or (has_launcher and not _has_terminal()):
        return
    for name in [name for name in os.environ if name.startswith(("PMI_", "PMIX_", SLURM_SIZE))]:
        del os.environ[name]


def _has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def settle_pmix() -> None:
    """The bundled MPICH does not speak PMIx, and aborts as it starts if it sees any sign of it."""
    if "PMIX_RANK" not in os.environ or not mpich_is_bundled():
        return
    if "PMI_SIZE" not in os.environ and announced_size() != 1:
        raise strangers()
    for name in [name for name in os.environ if name.startswith("PMIX_")]:
        del os.environ[name]


def strangers() -> InputError:
    """For ranks that would each do the whole job."""
    count = announced_size() or "its"
    if SLURM_SIZE in os.environ and not any(name in os.environ for name in SIZE_VARIABLES):
        return InputError(
            f"srun started {count} tasks, but they cannot see each other, and each would do the "
            "whole job. Use `srun --mpi=pmi2`. For tasks that are meant to be separate jobs, "
            f"use `srun --mpi=none env -u {SLURM_SIZE}`"
        )
    return InputError(
        f"the launcher started {count} ranks, but they cannot see each other: it belongs to "
        "another MPI than the one that mpi4py loads. Use the mpiexec beside this Python, or "
        "`srun --mpi=pmi2`"
    )


def end_hydra_here() -> None:
    """Ends this host's part of the job, if MPICH's mpiexec started it.

    After MPI_Abort that launcher waits for a word from every host, also from one that is lost. It
    gives up only when one of its proxies dies.
    """
    if proxy := ancestor_named("hydra_pmi_proxy"):
        time.sleep(1)  # the proxy still has our last words to pass on
        kill_all([*started_by(proxy) - {os.getpid()}, proxy])
        os._exit(1)


def script_asks_for_its_rank() -> bool:
    """Such a script has its own plans for every rank, and would wait for those that stay away."""
    codes: list[CodeType] = []
    frame = inspect.currentframe()
    while frame is not None:
        if is_users_file(frame.f_code.co_filename):
            codes += codes_in(frame.f_code)
        frame = frame.f_back
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__") or ""
        if file.endswith(".py") and not name.startswith(FILE_MODULE) and is_users_file(file):
            codes += codes_of_file(file)
    return any(ASKS_FOR_RANK.intersection((*code.co_names, *code.co_consts)) for code in codes)
