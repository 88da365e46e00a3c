"""The chain turned round: which settings and constants made the measured specimens?"""

from collections.abc import Callable, Mapping

import pyro
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.calibration.population import Population


def model(
    priors: Mapping[str, TorchDistribution],
    emulator: Callable[[Mapping[str, Tensor]], Population],
    instrument: Callable[[], Tensor],
    measured: Tensor,
) -> None:
    """The standard model of a calibration.

    Args:
        priors: Of each unknown setting and constant, in its own unit.
        emulator: Gives the population of specimens that such values make.
        instrument: Gives the errors (..., P) of measurement. It samples any that is not stated.
        measured: (N, P), with NaN for a gap.
    """
    unknowns = {name: pyro.sample(name, prior) for name, prior in priors.items()}
    population = emulator(unknowns)
    # The table is one site, because all its specimens share the emulator's error.
    pyro.sample("measured", population.table(measured.shape[-2], instrument()), obs=measured)
