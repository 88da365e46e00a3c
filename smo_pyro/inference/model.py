"""The process-structure-property chain."""

import pyro

from smo_pyro.objectives.function import HasLogValue
from smo_pyro.process.protocol import Process
from smo_pyro.surrogate.protocol import Predictor


def model(process: Process, surrogate: Predictor, utility: HasLogValue) -> None:
    """The standard Pyro model. Its evidence is the expected utility of the design `phi`.

    Args:
        process: Makes microstructures (..., *shape) from `phi` (D,) and noise `psi` (..., Z).
        surrogate: Gives the distribution of their properties `kappa` (..., P).
        utility: Its `log_value(kappa)` has shape (...).
    """
    # The clone keeps SVI from moving the process's own starting point.
    phi = pyro.param("phi", process.initial_phi.clone)  # the M-step
    psi = pyro.sample("psi", process.noise)  # phase angles
    kappa = pyro.sample("kappa", surrogate(process.microstructure(phi, psi)))
    pyro.factor("utility", utility.log_value(kappa))
