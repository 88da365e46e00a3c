"""Everything that defines a design problem."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NoReturn, Self, cast

from smo_pyro.design.by_settings.model import forward_model_of
from smo_pyro.inference.forward import ForwardModel, own_copy
from smo_pyro.inference.model import model as standard_model
from smo_pyro.inference.uncertainty import HasPosterior, Uncertainty
from smo_pyro.inference.under_posterior import UnderPosterior
from smo_pyro.inference.with_settings import with_settings
from smo_pyro.objectives.function import HasLogValue, as_objective
from smo_pyro.objectives.objective import Objective
from smo_pyro.options import Acquisition, Budget, Inference, OptionTable, Surrogate
from smo_pyro.options.calibration import CalibrationOptions
from smo_pyro.physics.capabilities import GivesOnRequest, HasOutputs, HasPhases
from smo_pyro.physics.derivation import Derivation
from smo_pyro.physics.derived import Derived
from smo_pyro.physics.external import ExternalSimulator
from smo_pyro.physics.simulator import FunctionSimulator, Simulator, known_inputs
from smo_pyro.physics.units import naming_of
from smo_pyro.process.call import Maker, one_by_one
from smo_pyro.process.numbers import SettingNumbers, starting_parameters
from smo_pyro.process.protocol import HasSettings, Process, phase_count
from smo_pyro.process.setting import Setting
from smo_pyro.support.errors import InputError, within
from smo_pyro.support.naming import Naming
from smo_pyro.support.printing import Printable, name_of

# Each table of settings, and the key that a bare value stands for.
TABLES: dict[str, tuple[type[OptionTable], str]] = {
    "budget": (Budget, "labels"),
    "surrogate": (Surrogate, "network"),
    "inference": (Inference, "elbo"),
    "acquisition": (Acquisition, "rule"),
}

type Keys = Mapping[str, object]
type Function = Callable[..., object]


@dataclass(frozen=True, init=False)
class Study(Printable):
    """A process, a simulator and an objective, with the pieces that solve them.

    A table of settings may be given as a dict, or as its main value: `budget=512`,
    `surrogate=my_module`, `inference=Trace_ELBO`, `acquisition="random"`.

    Args:
        process: Makes microstructures from a design.
        simulator: Gives a microstructure's properties. A function of one image serves, if the
            objective names the properties.
        objective: What is wanted of the properties. A function of them serves as a utility.
            Only `calibrate` and `sample` do without one.
        model: The Pyro model, a function of `(process, surrogate, utility)`.
        guide: A name, a guide's class, or a function with the model's arguments.
        budget: How many solves to buy.
        surrogate: The surrogate and its training.
        inference: The bound, the optimiser and their steps.
        acquisition: Which microstructures to label next.
        cheap: A cheaper simulator with any outputs. The surrogate learns how they relate to the
            properties. Its solves do not count in `budget.labels`.
        source: The study file that this was read from. `load_study` sets it.
        units: The unit of any property, such as `{"a11": "W/(m K)"}`. It converts nothing.
        phase_names: What to call each phase, from phase 0 on.
        pixel_size: Such as "2 um", for scale bars where the simulator has no size of its own.
        derived: Further properties that the objective may name, from the solved ones and the
            settings.
        calibration: What `calibrate` infers, by the keys of [calibration].
        uncertainty: A `Calibration`. Each draw takes the inferred values from its posterior, so
            the design is robust to them.
    """

    process: Process
    simulator: Simulator
    objective: Objective
    model: Callable
    guide: str | Callable
    budget: Budget
    surrogate: Surrogate
    inference: Inference
    acquisition: Acquisition
    cheap: Simulator | None
    source: Mapping[str, Any] | None = field(repr=False)
    units: Mapping[str, str] | None = field(repr=False)
    phase_names: Sequence[str] | None = field(repr=False)
    pixel_size: float | str | None = field(repr=False)
    derived: Derived | None
    calibration: CalibrationOptions = field(repr=False)
    uncertainty: Uncertainty | None = field(repr=False)

    def __init__(
        self,
        process: Process,
        simulator: Simulator | Function,
        objective: Objective | HasLogValue | Function | None = None,
        *,
        model: Callable = standard_model,
        guide: str | Callable = "low-rank",
        budget: Budget | Keys | int = Budget(),
        surrogate: Surrogate | Keys | str | Function = Surrogate(),
        inference: Inference | Keys | object = Inference(),
        acquisition: Acquisition | Keys | str | Function = Acquisition(),
        cheap: Simulator | None = None,
        source: Mapping[str, Any] | None = None,
        units: Mapping[str, str] | None = None,
        phase_names: Sequence[str] | None = None,
        pixel_size: float | str | None = None,
        derived: Derived | None = None,
        calibration: CalibrationOptions | Keys = CalibrationOptions(),
        uncertainty: HasPosterior | Uncertainty | None = None,
    ) -> None:
        # Users' classes may supply members through __getattr__, which isinstance does not see.
        for member in ("initial_phi", "noise", "microstructure"):
            if not hasattr(process, member):
                raise InputError(f"the process has no `{member}`; see docs/processes.md")
        wanted = as_objective(no_objective if objective is None else objective)
        if not isinstance(derived, Derived | None):
            raise InputError(f"derived is {derived!r:.80}; use Derived(function, names)")
        if not isinstance(simulator, HasOutputs):
            if wanted.names is None or derived is not None:
                raise InputError("name the properties: use FunctionSimulator(function, names)")
            simulator = FunctionSimulator(simulator, wanted.names)
        if isinstance(simulator, GivesOnRequest):
            simulator = simulator.giving(
                [*(wanted.names or ()), *(derived.arguments if derived else ())]
            )
        if cheap is not None and not isinstance(cheap, HasOutputs):
            raise InputError("name the cheap outputs: use cheap=FunctionSimulator(function, names)")
        pieces = {"process": process, "simulator": simulator, "objective": wanted, "model": model}
        vars(self).update(pieces, guide=guide, cheap=cheap, derived=derived, source=source)
        vars(self).update(units=units, phase_names=phase_names, pixel_size=pixel_size)
        for table, given in zip(TABLES, (budget, surrogate, inference, acquisition), strict=True):
            vars(self)[table] = _updated(table, TABLES[table][0](), given)
        vars(self)["calibration"] = _updated("calibration", CalibrationOptions(), calibration)
        vars(self)["uncertainty"] = None if uncertainty is None else Uncertainty.of(uncertainty)
        self._check_fit()

    def _check_fit(self) -> None:
        for name in self.names:
            if name not in self.outputs:
                known = ", ".join(self.outputs)
                raise InputError(f"the objective names {name!r}, but the simulator gives {known}")
        self.objective.check_study(self.names, self.budget.verify)
        for name, simulator in (("the physics", self.simulator), ("cheap", self.cheap)):
            if isinstance(simulator, HasPhases) and self.phases > simulator.phases:
                raise InputError(
                    f"the process makes {self.phases} phases, but {name} has {simulator.phases}"
                )
        self._check_phase_names()
        _ = self.under_posterior
        if isinstance(self.cheap, ExternalSimulator):
            raise InputError("cheap is solved here, so its labels cannot come from outside")
        if self.cheap is not None and self.surrogate.network != "pooled":
            raise InputError(
                "only a new surrogate with the default network learns from cheap; leave out "
                "surrogate.network and surrogate.start_from, and reuse labels by budget.start_from"
            )

    def _check_phase_names(self) -> None:
        counts = {0, self.phases}
        if isinstance(self.simulator, HasPhases):
            counts.add(self.simulator.phases)
        named = len(self.naming.phase_names)
        if named not in counts:
            raise InputError(f"the process makes {self.phases} phases; give a name for each")

    @cached_property
    def naming(self) -> Naming:
        """The phases' names, and the unit of each property and of lengths."""
        derived = self.derived.names if self.derived else ()
        return naming_of(self.simulator, self.units, self.phase_names, self.pixel_size, derived)

    @cached_property
    def derivation(self) -> Derivation | None:
        """Where the arguments of `derived` come from. None if the objective has no use for it."""
        if self.derived is None:
            return None
        start = starting_parameters(self.process)
        found = Derivation.of(self.derived, self.simulator.outputs, self.settings, start)
        return found if self.derived_names else None

    @cached_property
    def under_posterior(self) -> UnderPosterior | None:
        """Puts a model under `uncertainty`."""
        if self.uncertainty is None:
            return None
        with within("uncertainty"):
            return UnderPosterior(self.uncertainty, self.process, self.inputs)

    @property
    def names(self) -> tuple[str, ...]:
        """The columns of `kappa`."""
        return tuple(self.objective.names or (self.derived or self.simulator).names)

    @property
    def derived_names(self) -> tuple[str, ...]:
        """Those of `names` that are derived."""
        return tuple(name for name in self.names if self.derived and name in self.derived.names)

    @property
    def solved_names(self) -> tuple[str, ...]:
        """The solved properties that `names` rest on, which the network learns."""
        names = [name for name in self.names if name not in self.derived_names]
        if self.derivation is not None:
            names += self.derivation.solved
        return tuple(dict.fromkeys(names or self.simulator.names[:1]))

    @property
    def outputs(self) -> tuple[str, ...]:
        """The columns of a label: the simulator's outputs, and then the derived properties."""
        derived = self.derivation.derived.names if self.derivation else ()
        return (*self.simulator.outputs, *derived)

    @property
    def inputs(self) -> dict[str, float | None]:
        """The numbers besides the image that a label may depend on, each with its default."""
        derived = self.derivation.inputs if self.derivation else {}
        return derived | dict(known_inputs(self.simulator))

    @property
    def columns(self) -> list[int]:
        """Where `names` stand among `outputs`."""
        return [self.outputs.index(name) for name in self.names]

    @property
    def phases(self) -> int:
        return phase_count(self.process)

    @property
    def settings(self) -> Mapping[str, Setting]:
        """The process's named settings, if it has any."""
        return self.process.settings if isinstance(self.process, HasSettings) else {}

    def replace(self, **changes: Any) -> Self:
        """A copy with other pieces.

        Args:
            **changes: Any arguments of `Study`. A dict of settings changes only the keys that it
                gives.
        """
        for table in changes.keys() & {*TABLES, "calibration"}:
            changes[table] = _updated(table, getattr(self, table), changes[table])
        # With another budget, the study file still describes all that a design depends on.
        if changes.keys() - {"budget", "calibration"}:
            changes.setdefault("source", None)
        return dataclasses.replace(self, **changes)

    def forward_model(self, make: Maker = one_by_one) -> ForwardModel:
        """The model, checked and ready to run forwards.

        Args:
            make: Makes the calls of a `FunctionProcess`. A run hands in its workers and its log.
        """
        model = self._adapted(own_copy(self.model))
        forward = forward_model_of(model, self.process, self.objective, len(self.names), make)
        forward.adapt_guide = partial(self._adapted, is_guide=True)
        return forward

    def _adapted(self, program: Callable, *, is_guide: bool = False) -> Callable:
        """A model or a guide, under the uncertainty and with the settings that `derived` takes."""
        if self.under_posterior is not None:
            program = self.under_posterior(program, is_guide=is_guide)
        if self.derivation is not None and self.derivation.settings:
            numbers = SettingNumbers(self.process, dict(self.derivation.settings.values()))
            program = with_settings(numbers, program)
        return program

    def _rows(self) -> list[tuple[str, str]]:
        size = self.process.initial_phi.numel()
        rows = [
            ("process", f"{name_of(self.process)}, with {size} parameters"),
            ("simulator", f"{name_of(self.simulator)}, for {', '.join(self.names)}"),
            ("objective", repr(self.objective)),
            ("model", name_of(self.model)),
            ("guide", name_of(self.guide)),
            ("budget", f"{self.budget.labels} labels, and {self.budget.verify} solves to verify"),
        ]
        if self.under_posterior is not None:
            drawn = [*self.under_posterior.settings, *self.under_posterior.constants]
            rows.insert(3, ("uncertainty", f"a calibration's posterior of {', '.join(drawn)}"))
        if self.cheap is not None:
            rows.insert(2, ("cheap", name_of(self.cheap)))
        if self.derived is not None:
            rows.insert(2, ("derived", repr(self.derived)))
        for table in ("surrogate", "inference", "acquisition"):
            settings = cast(OptionTable, getattr(self, table))
            defaults = type(settings).model_fields
            changed = {key: value for key, value in settings if value != defaults[key].default}
            if changed:
                rows.append((table, ", ".join(f"{k} = {name_of(v)}" for k, v in changed.items())))
        return rows


def no_objective(kappa: object) -> NoReturn:
    raise InputError("this study has no objective; give one, such as smo.Box({...})")


def _updated(table: str, settings: OptionTable, given: object) -> OptionTable:
    if isinstance(given, type(settings)):
        return given
    if isinstance(given, Mapping):
        return settings.replace(**given)
    if table not in TABLES:
        raise InputError(f"{table} is {given!r:.80}; give a dict of its keys")
    return settings.replace(**{TABLES[table][1]: given})
