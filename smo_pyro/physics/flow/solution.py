"""What each Stokes solver returns."""

from typing import NamedTuple

import numpy as np


class NoFlowFound(Exception):
    """One image has no permeability. The message says why."""


class Fluxes(NamedTuple):
    """In pixels, for a unit viscosity and a unit force along each of the axes."""

    total: np.ndarray
    """(axes, axes) the flow along one axis under the force along another, summed over pixels"""
    dissipation: np.ndarray | None
    """(axes, axes, *shape) each pixel's share of that, if it was asked for"""
