"""The volume fraction as a second design variable. Every `pyro.param` of a model is one."""

import pyro
import torch
from pyro.distributions import constraints

import smo_pyro as smo


def model(process: smo.SpectralProcess, surrogate: smo.Predictor, utility: smo.Utility) -> None:
    phi = pyro.param("phi", process.initial_phi.clone)
    fraction = pyro.param(
        "volume_fraction", torch.tensor(process.volume_fraction), constraints.interval(0.05, 0.95)
    )
    psi = pyro.sample("psi", process.noise)
    microstructure = process.threshold(process.field(phi, psi), fraction)
    kappa = pyro.sample("kappa", surrogate(microstructure))
    pyro.factor("utility", utility.log_value(kappa))
