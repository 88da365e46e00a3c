"""Loads DOLFINx, or says how to get it."""

from importlib import import_module

from smo_pyro.support.errors import InputError


def require_dolfinx() -> None:
    """To be called before a module that needs DOLFINx, UFL or Basix is imported."""
    try:
        import_module("smo_pyro.physics.solvers.grid")
    except (ImportError, OSError, RuntimeError) as error:  # mpi4py raises the last without an MPI
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"this physics needs DOLFINx, which cannot be loaded ({cause}). pip has it only for "
            "Linux on x86-64 with glibc 2.34 or later. Elsewhere, run `conda env create -f "
            "environment.yml` in smo-pyro's folder; see docs/install.md. A study with a simulator "
            "of your own needs DOLFINx only for its helpers, which `[surrogate] helpers = false` "
            "turns off"
        ) from None
