"""What the tables of a study file share."""

import dataclasses
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, FiniteFloat

from smo_pyro.study_file.syntax import unknown_key, whole_numbers
from smo_pyro.support.errors import InputError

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
