"""Load the MPI library that DOLFINx's wheel was built on."""

import os
import sys
from importlib import import_module
from importlib.metadata import distributions
from pathlib import Path
from types import ModuleType


def import_mpi() -> ModuleType:
    """`mpi4py.MPI`, on the MPICH that pip installed, unless the user has chosen another.

    Left to itself, mpi4py prefers any MPI in LD_LIBRARY_PATH, as after `module load openmpi`.
    """
    library = _library_from_pip()
    if library is None or _is_chosen():
        return import_module("mpi4py.MPI")
    os.environ["MPI4PY_LIBMPI"] = library
    try:
        return import_module("mpi4py.MPI")
    finally:
        del os.environ["MPI4PY_LIBMPI"]  # users' programs may need another


def mpich_is_bundled() -> bool:
    """Whether the MPI in use is the MPICH that pip or conda installed, and not a site's."""
    from_conda = any(Path(sys.prefix).glob("conda-meta/mpich-[0-9]*.json"))
    return not _is_chosen() and (from_conda or _library_from_pip() is not None)


def _is_chosen() -> bool:
    return "MPI4PY_LIBMPI" in os.environ or "MPI4PY_MPIABI" in os.environ


def _library_from_pip() -> str | None:
    for wheel in distributions(name="mpich"):
        for file in wheel.files or ():
            if file.name == "libmpi.so.12":
                return os.path.normpath(file.locate())
    return None
