"""[process] with kind = "function" -> a process that has no gradient."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from smo_pyro.options import Positive
from smo_pyro.process.constraints import read_constraint
from smo_pyro.process.given import as_setting
from smo_pyro.process.setting import Setting
from smo_pyro.study_file.named_files import NamedFiles
from smo_pyro.study_file.syntax import validated
from smo_pyro.study_file.table import Table, Texts, Whole
from smo_pyro.support.errors import within
from smo_pyro.support.limits import check_grid

if TYPE_CHECKING:
    from smo_pyro.process.function import FunctionProcess, ProcessOptions

Side = Annotated[Whole, Field(ge=1)]


class SettingTable(Table):
    range: Annotated[list[int | float], Field(min_length=2, max_length=2)] | None = None
    options: Annotated[list[int | float | str | bool], Field(min_length=1)] | None = None
    unit: str = ""
    log: bool = False
    whole: bool = False
    scatter: float | None = None
    start: int | float | str | bool | None = None

    @model_validator(mode="after")
    def _is_a_setting(self) -> Self:
        self.one_of("range", "options")
        self.setting()
        return self

    def setting(self) -> Setting:
        options = tuple(self.options or ())
        low, high = self.range or (0, 0)
        return Setting(low, high, self.unit, log=self.log, whole=self.whole, options=options)


class FunctionTable(Table):
    function: str | None = None
    command: list[str] | None = None
    timeout: Positive | None = None
    format: str | None = None
    settings: dict[str, SettingTable]
    shape: Annotated[list[Side], Field(min_length=2, max_length=3)] | None = None
    phases: Annotated[Whole, Field(ge=2, le=256)] | None = None
    shares: list[Texts] = []
    constraints: Texts = []

    @field_validator("shares", mode="before")
    @classmethod
    def _grouped(cls, given: object) -> object:
        is_one_group = isinstance(given, list) and given and isinstance(given[0], str)
        return [given] if is_one_group else given

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.one_of("function", "command") == "function":
            self.only_with("a command", "timeout", "format")
        check_grid(self.shape or ())
        for text in self.constraints:
            read_constraint(text, self._settings())
        return self

    def _settings(self) -> dict[str, Setting]:
        return {name: table.setting() for name, table in self.settings.items()}

    def build(self, files: NamedFiles, known_phases: int | None) -> "FunctionProcess":
        """`known_phases` are those of the physics, which the process has unless it says less."""
        from smo_pyro.process.function import CommandProcess, FunctionProcess

        tables = self.settings.items()
        options: ProcessOptions = {
            "shape": self.shape,
            "phases": self.phases or max(2, known_phases or 2),
            "shares": self.shares,
            "constraints": self.constraints,
            "scatter": {name: one.scatter for name, one in tables if one.scatter},
            "start": {name: one.start for name, one in tables if one.start is not None},
        }
        function = self.function and files.load("process.function", self.function)
        with within("process"):
            if self.command is None:
                return FunctionProcess(function, self._settings(), **options)  # type: ignore[arg-type]
            running = {key: getattr(self, key) for key in self.given("timeout", "format")}
            settings = self._settings()
            return CommandProcess(self.command, settings, folder=files.folder, **running, **options)


class _Document(Table):
    process: FunctionTable


def function_table(arguments: Mapping[str, Any], files: NamedFiles) -> FunctionTable:
    given = dict(arguments)
    if isinstance(settings := given.get("settings"), dict):
        given["settings"] = {name: _setting_table(name, one) for name, one in settings.items()}
    table = validated(_Document, {"process": given}).process
    if table.function is not None:
        files.check("process.function", table.function)
    return table


def _setting_table(name: str, given: Any) -> SettingTable:
    with within(f"process.settings.{name}"):
        if isinstance(given, dict):
            return validated(SettingTable, given)
        setting = as_setting(given)
        if setting.options:
            return validated(SettingTable, {"options": list(setting.options)})
        return SettingTable(range=[setting.low, setting.high])
