"""[physics] and [properties] -> a simulator."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import Field, FiniteFloat, StrictBool, model_validator

from smo_pyro.errors import InputError, within
from smo_pyro.physics.command import CommandSimulator
from smo_pyro.physics.external import ExternalSimulator
from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.problems import Elastic, Thermal
from smo_pyro.physics.simulator import FunctionSimulator
from smo_pyro.settings import Positive
from smo_pyro.study_file.named_files import NamedFiles
from smo_pyro.study_file.table import Table, Texts, Whole, check_keys


class PhysicsTable(Table):
    thermal: dict[str, Any] | None = None
    elastic: dict[str, Any] | None = None
    problem: Texts = []
    solver: str = "auto"
    ndim: Annotated[Whole, Field(ge=2, le=3)] | None = None
    refine: Annotated[Whole, Field(ge=1)] = 1
    external: StrictBool = False
    inputs: Texts | dict[str, FiniteFloat] = []
    function: str | None = None
    command: list[str] | None = None
    names: Texts | None = None
    timeout: Positive | None = None
    format: str | None = None

    @model_validator(mode="after")
    def _one_simulator(self) -> Self:
        built_in = self.given("thermal", "elastic", "problem")
        kinds = [*built_in[:1], *self.given("function", "command"), *["external"] * self.external]
        if len(kinds) != 1:
            found = f", not {' and '.join(kinds)}" if kinds else ""
            raise InputError(
                "give [physics.thermal], [physics.elastic] or a problem, "
                f"or else a function, a command or external = true{found}"
            )
        if self.command is None:
            self.only_with("a command", "timeout", "format")
        if self.command is None and not self.external:
            self.only_with("a command or external labels", "inputs")
        if built_in:
            self.only_with("a function or a command", "names")
        else:
            self.only_with("the finite-element physics", "solver", "refine")
        return self


def build_simulator(
    physics: PhysicsTable,
    properties: dict[str, str],
    ndim: int,
    files: NamedFiles,
    wanted: Sequence[str],
) -> Any:
    """`wanted` are the properties that the objective names, and the default of `names`."""
    if problems := _problems(physics, files):
        return Homogenizer(
            problems, properties, solver=physics.solver, ndim=ndim, refine=physics.refine
        )
    if properties:
        raise InputError(
            "[properties] is arithmetic over tensor entries, which a function or command does "
            "not give; list its properties in physics.names"
        )
    function: Any = None
    if physics.function is not None:
        function = files.load("physics.function", physics.function)
        if hasattr(function, "outputs"):
            return function
    if not (names := tuple(physics.names or wanted)):
        raise InputError("physics.names is missing; list the properties that the simulator gives")
    with within("physics"):
        if physics.external:
            return ExternalSimulator(names, physics.inputs)
        if physics.command is None:
            return FunctionSimulator(function, names)
        options = {
            key: getattr(physics, key) for key in physics.given("timeout", "format", "inputs")
        }
        return CommandSimulator(physics.command, names, folder=files.folder, **options)


def _problems(physics: PhysicsTable, files: NamedFiles) -> list[Any]:
    problems = []
    for name, kind in (("thermal", Thermal), ("elastic", Elastic)):
        if (table := getattr(physics, name)) is not None:
            check_keys(f"physics.{name}", table, kind)
            with within(f"physics.{name}"):
                problems.append(kind(**table))
    return problems + [files.load("physics.problem", reference) for reference in physics.problem]
