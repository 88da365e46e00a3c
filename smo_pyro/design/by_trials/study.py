"""Everything that defines a lab's campaign."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path

from smo_pyro.objectives.function import HasLogValue, as_objective
from smo_pyro.objectives.objective import Objective
from smo_pyro.options import Acquisition
from smo_pyro.physics.capabilities import GivesOnRequest, HasOutputs
from smo_pyro.physics.derived import Derived
from smo_pyro.physics.external import ExternalSimulator
from smo_pyro.physics.simulator import Simulator
from smo_pyro.physics.units import naming_of
from smo_pyro.process.given import Given, as_settings
from smo_pyro.process.setting import Value
from smo_pyro.process.space import SettingSpace
from smo_pyro.process.totals import GivenShares
from smo_pyro.support.errors import InputError, within

FILE = "file"


class TrialsStudy:
    """A process that is known only by a table of its trials, and what is wanted of it.

    Args:
        table: A .csv or .xlsx file with a row for each specimen. It need not exist yet.
        settings: As for `FunctionProcess`.
        objective: What is wanted of the properties. It must name them.
        simulator: Solves the pictures that the column `file` names.
        derived: Computes further properties from the measured or solved ones.
        shares: As for `FunctionProcess`.
        constraints: As for `FunctionProcess`.
        start: Today's settings, which become the first trial.
        shape: A specimen's size in pixels. Larger pictures are cut into windows of this size.
        ndim: 3 if the pictures are volumes. By default `shape` or the simulator tells.
        units: The unit of any property. A column that states another is refused.
        explore: The share of a batch that may leave the neighbourhood of the best settings.
    """

    def __init__(
        self,
        table: str | PathLike[str],
        settings: Mapping[str, Given],
        objective: Objective | HasLogValue | Callable[..., object],
        *,
        simulator: Simulator | None = None,
        derived: Derived | None = None,
        shares: GivenShares = (),
        constraints: Sequence[str] = (),
        start: Mapping[str, Value] | None = None,
        shape: Sequence[int] | None = None,
        ndim: int | None = None,
        units: Mapping[str, str] | None = None,
        explore: float = 0.5,
    ) -> None:
        self.table, self.objective, self.derived = Path(table), as_objective(objective), derived
        self.settings, self.constraints, self.start = as_settings(settings), constraints, start
        if all(one.low == one.high for one in self.settings.values()):
            raise InputError("there is nothing to design; give a setting a range or a choice")
        self.space = SettingSpace(self.settings, shares, constraints)
        with within("start"):
            self.space.initial_phi(start or {})
        self.explore = Acquisition(explore=explore).explore
        if simulator is not None and not isinstance(simulator, HasOutputs):
            raise InputError("name the properties: use FunctionSimulator(function, names)")
        if isinstance(simulator, ExternalSimulator):
            raise InputError("pictures are solved here; put results from outside into the table")
        self.names = self._checked_names(simulator)
        if isinstance(simulator, GivesOnRequest):
            simulator = simulator.giving(self.columns)
        self.simulator = simulator
        self.naming = naming_of(simulator, units, others=self.columns)
        self.shape = None if shape is None else tuple(shape)
        self.ndim = ndim or len(self.shape or ()) or getattr(simulator, "ndim", 2)
        if self.shape is not None and (len(self.shape) != self.ndim or min(self.shape) < 1):
            raise InputError(f"shape is {shape!r}; give {self.ndim} sides, such as [64, 64]")

    @property
    def columns(self) -> tuple[str, ...]:
        """The properties that the table may hold: the objective's, and what they derive from."""
        arguments = self.derived.arguments if self.derived else ()
        properties = [name for name in arguments if not self._is_setting(name)]
        return tuple(dict.fromkeys([*self.names, *properties]))

    def _is_setting(self, argument: str) -> bool:
        return argument in self.settings or argument.removeprefix("setting_") in self.settings

    def _checked_names(self, simulator: Simulator | None) -> tuple[str, ...]:
        names = tuple(self.objective.names or (simulator.names if simulator else ()))
        if not names:
            raise InputError("the objective must name its properties; give it `names`")
        headings = [*self.settings, *names, FILE]
        for name in headings:
            if headings.count(name) > 1:
                raise InputError(f"the table would have two columns named {name!r}; rename one")
        self.objective.rehearse(len(names))
        return names
