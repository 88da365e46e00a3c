"""Keeps Hamiltonian Monte Carlo from sampling the noise behind a hard threshold."""

import traceback

from torch import Tensor

from smo_pyro.support.errors import InputError


def refuse_hmc_over(psi: Tensor) -> None:
    """The image jumps where its gradient is smooth, so a chain stalls, and seems very sure."""
    if not (psi.requires_grad and psi.is_leaf):  # as HMC's coordinates are, and SVI's draws are not
        return
    modules = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(None))
    if "pyro.infer.mcmc.hmc" in modules:
        raise InputError(
            "HMC and NUTS cannot sample psi through the hard threshold: the chain would stall and "
            "give a narrow, wrong posterior. To infer settings from measurements, use "
            "`calibrate`, whose model has no psi"
        )
