"""[physics] and [properties] -> a simulator."""

from collections.abc import Sequence
from typing import Annotated, Any, Self, cast

from pydantic import Field, FiniteFloat, StrictBool, model_validator

from smo_pyro.options import Positive
from smo_pyro.physics.capabilities import HasOutputs
from smo_pyro.physics.combined import combine
from smo_pyro.physics.command import CommandSimulator
from smo_pyro.physics.external import ExternalSimulator
from smo_pyro.physics.flow.problem import Flow
from smo_pyro.physics.geometry.problem import Geometry
from smo_pyro.physics.homogenizer import Homogenizer, Problem
from smo_pyro.physics.problems import Elastic, Thermal
from smo_pyro.physics.simulator import FunctionSimulator, Simulator
from smo_pyro.study_file.named_files import NamedFiles
from smo_pyro.study_file.table import Table, Texts, Whole, check_keys
from smo_pyro.support.errors import InputError, within

BUILT_IN = {"thermal": Thermal, "elastic": Elastic, "flow": Flow, "geometry": Geometry}


class PhysicsTable(Table):
    """Built-in physics, one simulator of your own, or both.

    Args:
        thermal: A table, for conduction or diffusion.
        elastic: A table, for stiffness.
        flow: A table, for permeability.
        geometry: A table, for fractions, areas and sizes. It may be empty.
        problem: A `LinearProblem` of your own as "file.py:name", or a list of them.
        solver: "auto", "batched", "fft" or "petsc".
        ndim: 3 for a 3-D study that has no `process.shape` to say so.
        refine: Elements along each side of a pixel.
        pixel_size: As "2 um", or a plain number. Without it, lengths are in pixels.
        external: Labels come from outside, by `ask` and `tell`.
        inputs: For a command or external labels: the names of the numbers that it takes besides the
            image, or a table of their defaults.
        function: Your simulator in Python, as "file.py:name".
        command: Your simulator as a program, and its arguments.
        names: The properties that your simulator gives; by default those that the objective names.
        timeout: Seconds for one solve by the command; by default a day.
        format: The file that the command gets: "npy", the default, or "txt".
    """

    thermal: dict[str, Any] | None = None
    elastic: dict[str, Any] | None = None
    flow: dict[str, Any] | None = None
    geometry: dict[str, Any] | None = None
    problem: Texts = []
    solver: str = "auto"
    ndim: Annotated[Whole, Field(ge=2, le=3)] | None = None
    refine: Annotated[Whole, Field(ge=1)] = 1
    pixel_size: Positive | None = None
    external: StrictBool = False
    inputs: Texts | dict[str, FiniteFloat] = []
    function: str | None = None
    command: list[str] | None = None
    names: Texts | None = None
    timeout: Positive | None = None
    format: str | None = None

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        built_in, own = self.given(*BUILT_IN, "problem"), self.given("function", "command")
        if self.external:
            own.append("external")
        if not built_in and not own:
            raise InputError(
                "give a table thermal, elastic, flow or geometry, as in [physics.thermal] or "
                "[cheap.thermal]; or a problem, a function or a command; or physics.external = true"
            )
        if len(own) > 1:
            raise InputError(f"give one simulator of your own, not {' and '.join(own)}")
        if self.command is None:
            self.only_with("a command", "timeout", "format")
        if self.command is None and not self.external:
            self.only_with("a command or external labels", "inputs")
        if not own:
            self.only_with("a function, a command or external labels", "names")
        if not self.given("thermal", "elastic", "flow", "problem"):
            self.only_with("physics that is solved on a mesh", "solver", "refine")
        return self


def build_simulator(
    physics: PhysicsTable,
    properties: dict[str, str],
    ndim: int,
    files: NamedFiles,
    wanted: Sequence[str],
    phases: int | None = None,
    key: str = "physics",
    pixel_size: float | None = None,
) -> Simulator:
    """`wanted` are the properties that the objective names, and `phases` is the process's.

    `pixel_size` is the table's own, but with its unit.
    """
    problems = _problems(physics, files, phases, key)
    options = {key: getattr(physics, key) for key in ("solver", "refine")}
    options["pixel_size"] = pixel_size or physics.pixel_size
    if not (physics.given("function", "command") or physics.external):
        return Homogenizer(problems, properties, ndim=ndim, **options).giving(wanted)
    built_in = None
    if problems:
        asked = set(wanted) - {*(physics.names or ()), *properties}
        built_in = Homogenizer(problems, ndim=ndim, **options).giving(asked)
    others = {*properties, *(built_in.outputs if built_in else ())}
    own = _own_simulator(physics, files, [name for name in wanted if name not in others], key)
    return combine(own, built_in, properties) if others else own


def _own_simulator(
    physics: PhysicsTable, files: NamedFiles, wanted: Sequence[str], key: str
) -> Simulator:
    function: Any = None
    if physics.function is not None:
        function = files.load(f"{key}.function", physics.function)
        if isinstance(function, HasOutputs):
            return cast(Simulator, function)
    if not (names := tuple(physics.names or wanted)):
        raise InputError(f"{key}.names is missing; list the properties that the simulator gives")
    with within(key):
        if physics.external:
            return ExternalSimulator(names, physics.inputs)
        if physics.command is None:
            return FunctionSimulator(function, names)
        options = {k: getattr(physics, k) for k in physics.given("timeout", "format", "inputs")}
        return CommandSimulator(physics.command, names, folder=files.folder, **options)


def _problems(
    physics: PhysicsTable, files: NamedFiles, phases: int | None, key: str
) -> list[Problem]:
    tables = {name: getattr(physics, name) for name in physics.given(*BUILT_IN)}
    has_moduli = physics.given("thermal", "elastic", "problem")
    if not has_moduli and not any("phases" in table for table in tables.values()):
        tables = {name: table | {"phases": phases} for name, table in tables.items()}
    problems = []
    for name, table in tables.items():
        check_keys(f"{key}.{name}", table, BUILT_IN[name])
        with within(f"{key}.{name}"):
            problems.append(BUILT_IN[name](**table))
    return problems + [files.load(f"{key}.problem", reference) for reference in physics.problem]
