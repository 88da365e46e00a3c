"""Robust design: the plant does not hold its settings exactly, so they scatter around `phi`."""

import pyro
import pyro.distributions as dist

import smo_pyro as smo

SCATTER = 0.5  # the standard deviation of each setting


def model(process: smo.Process, surrogate: smo.Predictor, utility: smo.Utility) -> None:
    phi = pyro.param("phi", process.initial_phi.clone)
    settings = pyro.sample("settings", dist.Normal(phi, SCATTER).to_event(1))
    psi = pyro.sample("psi", process.noise)
    kappa = pyro.sample("kappa", surrogate(process.microstructure(settings, psi)))
    pyro.factor("utility", utility.log_value(kappa))
