"""From the model that a user wrote to the one that is run."""

from collections.abc import Callable
from dataclasses import dataclass

from smo_pyro.inference.conditioning import GivenData, given_data
from smo_pyro.inference.observations import Probe
from smo_pyro.inference.plates import flattened, plate_nesting
from smo_pyro.inference.structure import Structure, examine
from smo_pyro.objectives.objective import Objective
from smo_pyro.process.protocol import Process


@dataclass(frozen=True)
class Prepared:
    model: Callable
    """It has no plates of its own, and is given its data."""
    structure: Structure
    nesting: int
    data: GivenData
    before_data: Probe

    def guide(self, function: Callable) -> Callable:
        """A guide with the model's arguments, changed as the model was."""
        return self.data.applied(flattened(function, self.nesting), is_guide=True)


def prepared(model: Callable, process: Process, objective: Objective, size: int) -> Prepared:
    nesting = plate_nesting(model, process, objective, size)
    flat = flattened(model, nesting)
    structure = examine(flat, process, objective, size)
    probe = Probe(flat, process, objective, structure, size)
    data = given_data(probe)
    conditioned = data.applied(flat)
    if data.data_sites:
        structure = examine(conditioned, process, objective, size)
    return Prepared(conditioned, structure, nesting, data, probe)
