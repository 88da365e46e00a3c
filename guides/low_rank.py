"""The default guide, written as a plain Pyro function. It must sample every latent site."""

import pyro
import pyro.distributions as dist
import torch
from pyro.distributions import constraints

import smo_pyro as smo

RANK = 4


def guide(process: smo.Process, surrogate: smo.Predictor, utility: smo.Utility) -> None:
    # Start at the prior: in thousands of dimensions, any other start costs the bound dearly.
    size = process.noise.event_shape[0]
    loc = pyro.param("loc", torch.zeros(size))
    factor = pyro.param("factor", lambda: 1e-3 * torch.randn(size, RANK))
    diagonal = pyro.param("diagonal", torch.ones(size), constraints.greater_than(1e-6))
    psi = pyro.sample("psi", dist.LowRankMultivariateNormal(loc, factor, diagonal))

    # kappa follows psi. In a run, the model reuses this prediction: the network runs once.
    phi = pyro.param("phi", process.initial_phi.clone)
    pyro.sample("kappa", utility.tilt(surrogate(process.microstructure(phi, psi))))
