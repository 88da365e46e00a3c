"""[process] with kind = "function" -> a process that has no gradient."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, model_validator

from smo_pyro.options import Positive
from smo_pyro.study_file.named_files import NamedFiles
from smo_pyro.study_file.settings_table import SettingsTable, with_setting_tables
from smo_pyro.study_file.syntax import validated
from smo_pyro.study_file.table import Table, Whole
from smo_pyro.support.errors import within
from smo_pyro.support.limits import check_grid

if TYPE_CHECKING:
    from smo_pyro.process.function import FunctionProcess, ProcessOptions

Side = Annotated[Whole, Field(ge=1)]


class FunctionTable(SettingsTable):
    """Any function or program that turns settings into a microstructure. It needs no gradient.

    Args:
        function: A Python function of `(settings, rng)`, as "file.py:name".
        command: Or a program, and its arguments.
        timeout: Seconds for one call of the command; by default a day.
        format: The file that the command writes: "npy", the default, or "txt".
        shape: By default the first call shows it. A 3-D process needs it, or `physics.ndim`.
        phases: By default as many as the built-in physics has, or else 2.
    """

    function: str | None = None
    command: list[str] | None = None
    timeout: Positive | None = None
    format: str | None = None
    shape: Annotated[list[Side], Field(min_length=2, max_length=3)] | None = None
    phases: Annotated[Whole, Field(ge=2, le=256)] | None = None

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.one_of("function", "command") == "function":
            self.only_with("a command", "timeout", "format")
        check_grid(self.shape or ())
        return self

    def build(self, files: NamedFiles, known_phases: int | None) -> "FunctionProcess":
        """`known_phases` are those of the physics, which the process has unless it says less."""
        from smo_pyro.process.function import CommandProcess, FunctionProcess

        options: ProcessOptions = {
            "shape": self.shape,
            "phases": self.phases or max(2, known_phases or 2),
            "shares": self.groups,
            "constraints": self.constraints,
            "scatter": self.scatter,
            "start": self.start,
        }
        function = self.function and files.load("process.function", self.function)
        with within("process"):
            if self.command is None:
                return FunctionProcess(function, self.all_settings, **options)  # type: ignore[arg-type]
            running = {key: getattr(self, key) for key in self.given("timeout", "format")}
            settings = self.all_settings
            return CommandProcess(self.command, settings, folder=files.folder, **running, **options)


class _Document(Table):
    process: FunctionTable


def function_table(arguments: Mapping[str, Any], files: NamedFiles) -> FunctionTable:
    table = validated(_Document, {"process": with_setting_tables(arguments)}).process
    if table.function is not None:
        files.check("process.function", table.function)
    return table
