"""Everything that defines a design problem."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from smo_pyro.errors import InputError
from smo_pyro.inference.forward import ForwardModel
from smo_pyro.inference.model import model as standard_model
from smo_pyro.objectives.density import Density
from smo_pyro.objectives.function import as_objective
from smo_pyro.physics.simulator import FunctionSimulator
from smo_pyro.settings import Acquisition, Budget, Inference, Settings, Surrogate

# Each table of settings, and the key that a bare value stands for.
TABLES: dict[str, tuple[type[Settings], str]] = {
    "budget": (Budget, "labels"),
    "surrogate": (Surrogate, "network"),
    "inference": (Inference, "elbo"),
    "acquisition": (Acquisition, "rule"),
}


@dataclass(frozen=True)
class Study:
    """A process, a simulator and an objective, with the pieces that solve them.

    A plain function serves as the simulator, objective, model or guide. A table of settings
    may be given as a dict, or as its main value: `budget=512`, `surrogate=my_module`,
    `inference=Trace_ELBO`, `acquisition="random"`.
    """

    process: Any
    simulator: Any
    objective: Any
    _: dataclasses.KW_ONLY
    model: Callable = standard_model
    guide: Any = "low-rank"
    budget: Any = field(default_factory=Budget)
    surrogate: Any = field(default_factory=Surrogate)
    inference: Any = field(default_factory=Inference)
    acquisition: Any = field(default_factory=Acquisition)
    source: Mapping[str, Any] | None = field(default=None, repr=False)
    """The study file that this was read from, in a form that JSON can hold."""

    def __post_init__(self) -> None:
        for member in ("initial_phi", "noise", "microstructure"):
            if not hasattr(self.process, member):
                raise InputError(f"the process has no `{member}`; see docs/processes.md")
        object.__setattr__(self, "objective", as_objective(self.objective))
        for table, (kind, _) in TABLES.items():
            object.__setattr__(self, table, _updated(table, kind(), getattr(self, table)))
        if not hasattr(self.simulator, "outputs"):
            if self.objective.names is None:
                raise InputError("name the properties: use FunctionSimulator(function, names)")
            simulator = FunctionSimulator(self.simulator, self.objective.names)
            object.__setattr__(self, "simulator", simulator)
        self._check_fit()

    def _check_fit(self) -> None:
        for name in self.names:
            if name not in self.simulator.outputs:
                known = ", ".join(self.simulator.outputs)
                raise InputError(f"the objective names {name!r}, but the simulator gives {known}")
        if isinstance(self.objective, Density):
            size = self.objective.samples.shape[1]
            if size != len(self.names):
                raise InputError(f"the target has {size} properties, but names are {self.names}")
        known_phases = getattr(self.simulator, "phases", None)
        if known_phases is not None and self.phases > known_phases:
            raise InputError(
                f"the process makes {self.phases} phases, but the physics has {known_phases}"
            )

    @property
    def names(self) -> tuple[str, ...]:
        """The columns of `kappa`."""
        return tuple(self.objective.names or self.simulator.names)

    @property
    def columns(self) -> list[int]:
        """Where `names` stand among the simulator's outputs."""
        return [list(self.simulator.outputs).index(name) for name in self.names]

    @property
    def phases(self) -> int:
        return getattr(self.process, "phases", 2)

    def replace(self, **changes: Any) -> Self:
        """A copy with other pieces. A dict of settings changes only the keys that it gives."""
        for table in changes.keys() & TABLES.keys():
            changes[table] = _updated(table, getattr(self, table), changes[table])
        # With another budget, the study file still describes all that a design depends on.
        if changes.keys() - {"budget"}:
            changes.setdefault("source", None)
        return dataclasses.replace(self, **changes)

    def forward_model(self) -> ForwardModel:
        return ForwardModel(self.model, self.process, self.objective, len(self.names))


def _updated(table: str, settings: Settings, given: Any) -> Settings:
    if isinstance(given, type(settings)):
        return given
    changes = dict(given) if isinstance(given, Mapping) else {TABLES[table][1]: given}
    return settings.replace(**changes)
