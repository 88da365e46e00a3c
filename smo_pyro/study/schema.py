"""The keys of a study file and their types. Each built-in piece checks its own values."""

import dataclasses
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, FiniteFloat, model_validator

from smo_pyro.errors import InputError
from smo_pyro.settings import PRESETS, Acquisition, Budget, Inference, Positive, Surrogate
from smo_pyro.study.syntax import chosen, unknown_key, validated, whole_numbers

SETTINGS = ("budget", "surrogate", "inference", "acquisition")

Texts = Annotated[
    list[str],
    BeforeValidator(lambda given: [given] if isinstance(given, str) else given),
    Field(min_length=1),
]
Point = Annotated[dict[str, FiniteFloat], Field(min_length=1)]
Whole = Annotated[int, BeforeValidator(whole_numbers)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if key in self.model_fields_set]

    def one_of(self, *keys: str) -> str:
        if len(given := self.given(*keys)) != 1:
            found = f", not {' and '.join(given)}" if given else ""
            raise InputError(f"give one of {', '.join(keys)}{found}")
        return given[0]

    def only_with(self, needed: str, *keys: str) -> None:
        if extra := self.given(*keys):
            raise InputError(f"{extra[0]} has a meaning only with {needed}; remove it")


class PhysicsTable(Table):
    thermal: dict[str, Any] | None = None
    elastic: dict[str, Any] | None = None
    problem: Texts = []
    solver: str = "auto"
    ndim: Annotated[Whole, Field(ge=2, le=3)] | None = None
    function: str | None = None
    command: list[str] | None = None
    names: Texts | None = None
    timeout: Positive | None = None
    format: str | None = None

    @model_validator(mode="after")
    def _one_simulator(self) -> Self:
        built_in = self.given("thermal", "elastic", "problem")
        if len(kinds := [*built_in[:1], *self.given("function", "command")]) != 1:
            found = f", not {' and '.join(kinds)}" if kinds else ""
            raise InputError(
                "give [physics.thermal], [physics.elastic] or a problem, "
                f"or else a function or a command{found}"
            )
        if self.command is None:
            self.only_with("a command", "timeout", "format")
        if built_in:
            self.only_with("a function or a command", "names")
        else:
            self.only_with("the finite-element physics", "solver")
        return self


class DensityTable(Table):
    mean: Point | None = None
    covariance: list[list[FiniteFloat]] | None = None
    samples: str | None = None
    distribution: str | None = None
    names: Texts | None = None
    form: str = "mixture"
    draws: Annotated[Whole, Field(ge=2)] | None = None
    subsample: Annotated[Whole, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if self.one_of("mean", "samples", "distribution") != "mean":
            self.only_with("a mean", "covariance")
        elif self.covariance is None:
            raise InputError("covariance is missing; give it in the order of `mean`")
        else:
            self.only_with("samples or a distribution", "names")
        if chosen("form", self.form, ("mixture", "plate")) != "plate":
            self.only_with('form = "plate"', "subsample")
        return self


class TargetTable(Table):
    values: Point
    scale: dict[str, Positive] | None = None
    tau: Positive = 1.0


class ObjectiveTable(Table):
    box: Annotated[dict[str, list[float]], Field(min_length=1)] | None = None
    density: DensityTable | None = None
    target: TargetTable | None = None
    maximize: str | None = None
    minimize: str | None = None
    baseline: FiniteFloat | None = None
    utility: str | None = None
    names: Texts | None = None

    @model_validator(mode="after")
    def _one_objective(self) -> Self:
        if self.given("maximize", "minimize"):
            self.one_of("density", "target", "maximize", "minimize", "utility")
        else:
            self.one_of("box", "density", "target", "maximize", "minimize", "utility")
            self.only_with("maximize or minimize", "baseline")
        if self.utility is None:
            self.only_with("a utility", "names")
        return self


class Document(Table):
    preset: str | None = None
    model: str | None = None
    guide: str = "low-rank"
    process: dict[str, Any] | None = None
    physics: PhysicsTable | None = None
    properties: dict[str, str] = {}
    objective: ObjectiveTable | None = None
    budget: Budget = Budget()
    surrogate: Surrogate = Surrogate()
    inference: Inference = Inference()
    acquisition: Acquisition = Acquisition()


def as_document(tables: Mapping[str, Any]) -> Document:
    filled = dict(tables)
    for name in SETTINGS:
        if isinstance(table := tables.get(name, {}), dict):
            filled[name] = preset_values(tables.get("preset"), name) | whole_numbers(table)
    if isinstance(budget := filled["budget"], dict) and "start_from" in budget:
        paths = budget["start_from"]
        budget["start_from"] = tuple(paths) if isinstance(paths, list) else (paths,)
    return validated(Document, filled)


def preset_values(preset: object, table: str) -> dict[str, Any]:
    return {} if preset is None else PRESETS[chosen("preset", preset, PRESETS)].get(table, {})


def check_keys(name: str, table: Mapping[str, Any], kind: Any, *others: str) -> None:
    """`table` must hold the arguments of the dataclass `kind`."""
    fields = [field for field in dataclasses.fields(kind) if field.init]
    known = [*others, *(field.name for field in fields)]
    for key in table:
        if key not in known:
            raise unknown_key(name, key, known)
    for field in fields:
        if field.name not in table and field.default is field.default_factory:  # both MISSING
            raise InputError(f"{name}.{field.name} is missing; add it")
