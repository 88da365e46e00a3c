"""Robust design: the stiff phase's modulus differs from batch to batch."""

import math

import pyro
import pyro.distributions as dist

import smo_pyro as smo

MEDIAN, SCATTER = 20.0, 0.4  # of the modulus, and of its logarithm


def model(process: smo.Process, surrogate: smo.Predictor, utility: smo.Utility) -> None:
    phi = pyro.param("phi", process.initial_phi.clone)
    psi = pyro.sample("psi", process.noise)
    modulus = pyro.sample("modulus", dist.LogNormal(math.log(MEDIAN), SCATTER))
    # The name is one of `simulator.inputs`. Each solve gets its draw's value.
    prediction = surrogate(process.microstructure(phi, psi), youngs_modulus_1=modulus)
    pyro.factor("utility", utility.log_value(pyro.sample("kappa", prediction)))
