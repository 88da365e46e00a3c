"""The table [calibration]."""

import re
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import Field, field_validator

from smo_pyro.options.base import FEWEST_LABELS, OptionTable
from smo_pyro.support.errors import InputError

MOST_LABELS = 2048  # the emulator's cost grows as their cube
PERCENTAGE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*")

Solves = Annotated[int, Field(ge=FEWEST_LABELS, le=MOST_LABELS)]


class CalibrationOptions(OptionTable):
    """What `calibrate` infers, and from how many solves. A design ignores this table.

    Args:
        settings: The settings to infer, by default all with a range. Others stay at their start.
        constants: Inputs of the simulator to infer, each with `[low, high]` or a setting's table.
        known: Values of settings and inputs that all the specimens had.
        error: One standard deviation of the instrument, or a table of them by property: a number,
            or a share such as "3 %". Where none is given, it is inferred.
        model: A Pyro model of the calibration, as "file.py:name".
        labels: Solves to learn from; by default `budget.labels` if that is given, or else 128.
        verify: Fresh solves for the check; by default `budget.verify` if that is given, or else 64.
    """

    settings: list[str] | None = None
    constants: dict[str, Any] = Field(default_factory=dict)
    known: dict[str, bool | int | float | str] = Field(default_factory=dict)
    error: Any = Field(default_factory=dict)
    model: str | Callable | None = None
    labels: Solves | None = None
    verify: Solves | None = None

    @field_validator("error")
    @classmethod
    def _check_errors(cls, given: Any) -> Any:
        errors = given.values() if isinstance(given, dict) else [given]
        for error in errors:
            is_percentage = isinstance(error, str) and PERCENTAGE.fullmatch(error)
            is_number = isinstance(error, int | float) and not isinstance(error, bool)
            if not is_percentage and not (is_number and 0 <= error < float("inf")):
                raise InputError(
                    f"{error!r:.80} is no error of measurement; give a standard deviation in the "
                    'property\'s unit, such as 0.2, or a share of the value, such as "3 %"'
                )
        return given
