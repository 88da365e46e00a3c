"""The arguments of the built-in processes, checked without importing torch."""

from smo_pyro.process.options.cahn_hilliard import CahnHilliardOptions
from smo_pyro.process.options.spectral import SpectralOptions

__all__ = ["CahnHilliardOptions", "SpectralOptions"]
