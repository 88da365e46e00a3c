"""Each function takes a `Result` and returns a matplotlib Figure, without touching pyplot."""

from smo_pyro.report.figures.clouds import overview, properties
from smo_pyro.report.figures.learning import bound, calibration, parity, progress
from smo_pyro.report.figures.structures import microstructures, spectra

__all__ = [
    "bound",
    "calibration",
    "microstructures",
    "overview",
    "parity",
    "progress",
    "properties",
    "spectra",
]
