"""Leaving today's process costs something: a normal prior on `phi` around its start."""

import pyro

import smo_pyro as smo

TOLERATED_CHANGE = 1.0  # a change of this length must raise the expected utility by 65 %


def model(process: smo.Process, surrogate: smo.Predictor, utility: smo.Utility) -> None:
    phi = pyro.param("phi", process.initial_phi.clone)
    # This factor steers the design, but is no part of the score.
    change = (phi - process.initial_phi) / TOLERATED_CHANGE
    pyro.factor("cost", -change.square().sum() / 2)
    psi = pyro.sample("psi", process.noise)
    kappa = pyro.sample("kappa", surrogate(process.microstructure(phi, psi)))
    pyro.factor("utility", utility.log_value(kappa))
