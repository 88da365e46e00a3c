"""What a calibration's model is given in place of the process and the simulator."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pyro
from torch import Tensor

from smo_pyro.calibration.population import Population
from smo_pyro.calibration.unknowns import Unknowns
from smo_pyro.emulation.feasibility import Feasibility

NUMBERS, ALLOWED = "unknowns", "allowed"
# A steep slope, and not a cliff, lets the sampler find a region that is small in its ranges.
STEEPNESS = 1e9


@dataclass(frozen=True)
class Emulator:
    """Its factor keeps the unknowns within their ranges and constraints, and where solves work."""

    unknowns: Unknowns
    population: Callable[[Tensor], Population]
    """Of features (..., F)."""
    feasibility: Feasibility | None = None

    def __call__(self, given: Mapping[str, Tensor]) -> Population:
        numbers, excess = self.unknowns.numbers(given)
        pyro.deterministic(NUMBERS, numbers, event_dim=1)
        features = self.unknowns.features(numbers)
        log_factor = -STEEPNESS * excess
        if self.feasibility is not None:
            log_factor = log_factor + self.feasibility.log_chance(features)
        pyro.factor(ALLOWED, log_factor)
        return self.population(features)
