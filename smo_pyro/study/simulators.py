"""[physics] and [properties] -> a simulator."""

from collections.abc import Sequence
from typing import Any

from smo_pyro.errors import InputError
from smo_pyro.physics.command import CommandSimulator
from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.problems import Elastic, Thermal
from smo_pyro.physics.simulator import FunctionSimulator
from smo_pyro.study.named_files import NamedFiles
from smo_pyro.study.schema import PhysicsTable, check_keys
from smo_pyro.study.syntax import within


def build_simulator(
    physics: PhysicsTable,
    properties: dict[str, str],
    ndim: int,
    files: NamedFiles,
    wanted: Sequence[str],
) -> Any:
    """`wanted` are the properties that the objective names, and the default of `names`."""
    if not physics.given("function", "command"):
        return Homogenizer(_problems(physics, files), properties, solver=physics.solver, ndim=ndim)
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
        if physics.command is None:
            return FunctionSimulator(function, names)
        options = {key: getattr(physics, key) for key in physics.given("timeout", "format")}
        return CommandSimulator(physics.command, names, folder=files.folder, **options)


def _problems(physics: PhysicsTable, files: NamedFiles) -> list[Any]:
    problems = []
    for name, kind in (("thermal", Thermal), ("elastic", Elastic)):
        if (table := getattr(physics, name)) is not None:
            check_keys(f"physics.{name}", table, kind)
            with within(f"physics.{name}"):
                problems.append(kind(**table))
    return problems + [files.load("physics.problem", reference) for reference in physics.problem]
