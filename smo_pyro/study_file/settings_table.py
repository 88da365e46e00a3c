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
    """One setting, as a table. In short, write its range, its options or one fixed value.

    Args:
        range: `[low, high]`.
        options: In place of a range: the texts, numbers or truth values to choose among.
        unit: Shown beside the values, and checked against your tables.
        log: Ratios matter rather than differences, so that 10 lies midway from 1 to 100.
        whole: Allow only whole numbers.
        step: Allow only `low`, `low + step` and so on.
        per_batch: All trials that are proposed together share its value, as in one furnace.
        scatter: Its standard deviation from call to call, in its unit. The score includes it.
        start: Today's value, which the report compares with; by default the middle.
    """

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
    """Each kind of process whose settings the user names adds its own keys to these.

    Args:
        settings: A table with an entry for each setting.
        shares: Settings that add up to 1, or to 100 if their ranges reach that. For another total,
            write `{ names = ["a", "b"], total = 250 }`. A list gives several groups.
        constraints: Limits on several settings together, as `["10 * passes + time <= 120"]`.
    """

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
