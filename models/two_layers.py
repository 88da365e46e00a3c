"""A laminate of two equally thick layers from one process, loaded along the layers."""

import pyro

import smo_pyro as smo


def model(process: smo.Process, surrogate: smo.Predictor, utility: smo.Utility) -> None:
    phi = pyro.param("phi", process.initial_phi.clone)
    layers = []
    for side in ("top", "bottom"):
        psi = pyro.sample(f"psi_{side}", process.noise)
        layers.append(pyro.sample(f"kappa_{side}", surrogate(process.microstructure(phi, psi))))
    kappa = pyro.deterministic("kappa", (layers[0] + layers[1]) / 2, event_dim=1)
    pyro.factor("utility", utility.log_value(kappa))
