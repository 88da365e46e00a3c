"""The keys of [process] that name its settings and tie them together."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, model_validator

from smo_pyro.process.constraints import read_constraints
from smo_pyro.process.given import as_setting
from smo_pyro.process.setting import Setting, Value
from smo_pyro.process.totals import Shares, read_shares
from smo_pyro.study_file.syntax import validated
from smo_pyro.study_file.table import Table, Texts
from smo_pyro.support.errors import within

if TYPE_CHECKING:
    from smo_pyro.process.space import SettingSpace


class SettingTable(Table):
    range: Annotated[list[int | float], Field(min_length=2, max_length=2)] | None = None
    options: Annotated[list[int | float | str | bool], Field(min_length=1)] | None = None
    unit: str = ""
    log: bool = False
    whole: bool = False
    step: int | float | None = None
    per_batch: bool = False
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
        return Setting(
            low,
            high,
            self.unit,
            log=self.log,
            whole=self.whole,
            options=options,
            step=self.step,
            per_batch=self.per_batch,
        )


class SettingsTable(Table):
    """Each kind of process whose settings the user names adds its own keys to these."""

    settings: dict[str, SettingTable]
    shares: Any = []  # `read_shares` checks its several forms
    constraints: Texts = []

    @model_validator(mode="after")
    def _check_ties(self) -> Self:
        read_constraints(self.all_settings, self.groups, self.constraints)
        return self

    @property
    def all_settings(self) -> dict[str, Setting]:
        return {name: table.setting() for name, table in self.settings.items()}

    @cached_property
    def groups(self) -> list[Shares]:
        """The shares, each group with its total."""
        return read_shares(self.shares, self.all_settings)

    @property
    def scatter(self) -> dict[str, float]:
        return {name: one.scatter for name, one in self.settings.items() if one.scatter}

    @property
    def start(self) -> dict[str, Value]:
        return {name: one.start for name, one in self.settings.items() if one.start is not None}

    def space(self) -> "SettingSpace":
        from smo_pyro.process.space import SettingSpace  # imports torch

        with within("process"):
            return SettingSpace(self.all_settings, self.groups, self.constraints, self.scatter)


def with_setting_tables(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of [process], with a table in place of each setting that is written in short."""
    given = dict(arguments)
    if isinstance(settings := given.get("settings"), dict):
        given["settings"] = {name: _setting_table(name, one) for name, one in settings.items()}
    return given


def _setting_table(name: str, given: Any) -> SettingTable:
    with within(f"process.settings.{name}"):
        if isinstance(given, dict):
            return validated(SettingTable, given)
        setting = as_setting(given)
        if setting.options:
            return validated(SettingTable, {"options": list(setting.options)})
        return SettingTable(range=[setting.low, setting.high])
