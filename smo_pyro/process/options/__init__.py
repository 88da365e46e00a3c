"""The arguments of the built-in processes, checked without importing torch."""

from smo_pyro.process.options.cahn_hilliard import CahnHilliardOptions
from smo_pyro.process.options.families import GaussianOptions, GrainOptions, PackingOptions
from smo_pyro.process.options.particles import ParticleOptions
from smo_pyro.process.options.spectral import SpectralOptions
from smo_pyro.process.options.spinodoid import SpinodoidOptions

__all__ = [
    "CahnHilliardOptions",
    "GaussianOptions",
    "GrainOptions",
    "PackingOptions",
    "ParticleOptions",
    "SpectralOptions",
    "SpinodoidOptions",
]
