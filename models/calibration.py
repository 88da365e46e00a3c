"""Calibration: which settings and constants made the measured specimens? `calibrate` runs it.

This is the built-in model. The comments show the usual edits.
"""

from collections.abc import Callable

import pyro
import torch


def model(priors: dict, emulator: Callable, instrument: Callable, measured: torch.Tensor) -> None:
    # Each prior is even over its range. For one of your own, in the unknown's own unit:
    # priors = priors | {"youngs_modulus_1": dist.LogNormal(3.0, 0.2)}
    unknowns = {name: pyro.sample(name, prior) for name, prior in priors.items()}
    population = emulator(unknowns)

    # For an instrument that reads all specimens too high or too low by one unknown amount:
    # offset = pyro.sample("offset", dist.Normal(0.0, 0.1))
    # measured = measured - offset[..., None, None]

    # The table is one site, because all its specimens share the emulator's error.
    table = population.table(measured.shape[-2], instrument())
    pyro.sample("measured", table, obs=measured)
