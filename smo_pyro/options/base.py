"""What the tables of settings share."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from smo_pyro.support.errors import InputError
from smo_pyro.support.limits import MAX_LABELS

Count = Annotated[int, Field(ge=1, le=1_000_000)]
Labels = Annotated[int, Field(ge=1, le=MAX_LABELS)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, lt=1)]

CHOICES = {
    "network": ("pooled", "paper"),
    "covariance": ("diagonal", "full"),
    "guide": ("low-rank", "joint", "mean-field", "prior"),
    "rule": ("auto", "utility-variance", "log-score", "predictive-variance", "random"),
    "candidates": ("auto", "prior", "guide", "initial"),
}
FEWEST_LABELS = 16


class OptionTable(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _normalise_choices(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        chosen = dict(given)
        for key in CHOICES.keys() & cls.model_fields.keys() & given.keys():
            # "file.py:name" is resolved by the study reader.
            if isinstance(given[key], str) and ":" not in given[key]:
                chosen[key] = given[key].strip().lower().replace("_", "-")
                if chosen[key] not in CHOICES[key]:
                    options = ", ".join(CHOICES[key])
                    raise InputError(f"{key} = {given[key]!r} is unknown; use one of {options}")
        return chosen

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some settings changed."""
        given = {key: getattr(self, key) for key in self.model_fields_set}
        try:
            return type(self)(**given | changes)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(map(str, first["loc"]))
            raise InputError(f"{type(self).__name__} {key}: {first['msg']}") from None
