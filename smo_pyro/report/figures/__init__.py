"""Each function takes a `Result` and returns a matplotlib Figure, without touching pyplot."""

from smo_pyro.report.figures.choices import front, reach, windows
from smo_pyro.report.figures.clouds import overview, properties
from smo_pyro.report.figures.learning import bound, calibration, parity, progress
from smo_pyro.report.figures.structures import microstructures, spectra

__all__ = [
    "bound",
    "calibration",
    "front",
    "microstructures",
    "overview",
    "parity",
    "progress",
    "properties",
    "reach",
    "spectra",
    "windows",
]
