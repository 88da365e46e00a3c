"""A part is accepted on its measured properties, which differ from the true ones."""

import pyro
import pyro.distributions as dist

import smo_pyro as smo

RELATIVE_ERROR = 0.05


def model(process: smo.Process, surrogate: smo.Predictor, utility: smo.Utility) -> None:
    phi = pyro.param("phi", process.initial_phi.clone)
    psi = pyro.sample("psi", process.noise)
    kappa = pyro.sample("kappa", surrogate(process.microstructure(phi, psi)))
    # The built-in guides tilt whichever site the utility is given: here, the measurement.
    measured = pyro.sample("measured", dist.Normal(kappa, RELATIVE_ERROR * kappa.abs()).to_event(1))
    pyro.factor("utility", utility.log_value(measured))
