"""The chain written out by hand, down to the threshold. Start here to write your own model."""

import pyro
import pyro.distributions as dist
import torch

import smo_pyro as smo


def model(process: smo.SpectralProcess, surrogate: smo.Predictor, utility: smo.Utility) -> None:
    # The design. SVI moves it: this is the M-step.
    phi = pyro.param("phi", process.initial_phi.clone)

    # Process to structure: random phase angles make a Gaussian field, which is cut into phases.
    size = process.noise.event_shape[0]
    psi = pyro.sample("psi", dist.Normal(torch.zeros(size), 1.0).to_event(1))
    field = process.field(phi, psi)
    microstructure = process.threshold(field, process.volume_fraction)

    # Structure to properties. In verification, the real solver takes the surrogate's place.
    kappa = pyro.sample("kappa", surrogate(microstructure))

    # With this factor, the model's evidence is the expected utility.
    pyro.factor("utility", utility.log_value(kappa))
