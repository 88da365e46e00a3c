"""The process-structure-property chain."""

from typing import Any

import pyro


def model(process: Any, surrogate: Any, utility: Any) -> None:
    # The clone keeps SVI from moving the process's own starting point.
    phi = pyro.param("phi", process.initial_phi.clone)  # the M-step
    psi = pyro.sample("psi", process.noise)  # phase angles
    kappa = pyro.sample("kappa", surrogate(process.microstructure(phi, psi)))
    pyro.factor("utility", utility.log_value(kappa))
