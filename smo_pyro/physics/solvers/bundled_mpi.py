"""Load the MPI library that DOLFINx's wheel was built on."""

import os
from importlib import import_module
from importlib.metadata import distributions
from types import ModuleType


def import_mpi() -> ModuleType:
    """`mpi4py.MPI`, on the MPICH that pip installed, unless the user has chosen another.

    Left to itself, mpi4py prefers any MPI in LD_LIBRARY_PATH, as after `module load openmpi`.
    """
    library = None
    if not os.environ.keys() & {"MPI4PY_LIBMPI", "MPI4PY_MPIABI"}:
        files = (file for wheel in distributions(name="mpich") for file in wheel.files or ())
        library = next((file.locate() for file in files if file.name == "libmpi.so.12"), None)
    if library is None:
        return import_module("mpi4py.MPI")
    os.environ["MPI4PY_LIBMPI"] = os.path.normpath(library)
    try:
        return import_module("mpi4py.MPI")
    finally:
        del os.environ["MPI4PY_LIBMPI"]  # users' programs may need another
