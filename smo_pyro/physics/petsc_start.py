"""PETSc starts with DOLFINx, and by default takes over the process's signals and all its ranks."""

import os
from contextlib import suppress
from typing import Any


def keep_signals_from_petsc() -> None:
    """PETSc would answer SIGTERM and a closed pipe with MPI_Abort."""
    options = os.environ.get("PETSC_OPTIONS", "")
    if "-no_signal_handler" not in options:
        os.environ["PETSC_OPTIONS"] = f"{options} -no_signal_handler".strip()


def start_petsc(comm: Any) -> None:
    """Left to itself, PETSc starts on all ranks together and waits for those with no image."""
    with suppress(ImportError):
        import petsc4py

        petsc4py.init(["smo-pyro", "-no_signal_handler"], comm=comm)
