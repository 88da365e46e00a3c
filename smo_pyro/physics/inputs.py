"""Inputs: the numbers besides the image that may differ from solve to solve."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from smo_pyro.physics.linear_problem import is_name
from smo_pyro.support.errors import InputError, nearest

type Inputs = Mapping[str, ArrayLike]
type Columns = dict[str, np.ndarray]
type Defaults = Mapping[str, float | None]


def checked_inputs(given: Inputs | None, known: Defaults, count: int) -> Columns:
    """Each given input as (count,) float64. One number serves every solve."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"inputs is {given!r:.80}; map each input's name to its numbers")
    columns = {}
    for name, values in given.items():
        if name not in known:
            hint = nearest(str(name), known) if known else "it takes none"
            raise InputError(f"the simulator has no input {name!r}; {hint}")
        try:
            columns[name] = np.broadcast_to(np.asarray(values, dtype=np.float64), (count,))
        except (TypeError, ValueError):
            raise InputError(
                f"the input {name} is {values!r:.80}; give one number for each of {count} images"
            ) from None
    return columns


def declared_inputs(declared: Iterable[str] | Defaults) -> dict[str, float | None]:
    """Names, or names with defaults, as `TakesInputs` lists them."""
    defaults: dict[str, float | None]
    if isinstance(declared, Mapping):
        defaults = dict(declared)
    elif isinstance(declared, str):
        defaults = {declared: None}
    else:
        defaults = dict.fromkeys(declared)
    for name, default in defaults.items():
        if not is_name(name):
            raise InputError(f"inputs holds {name!r}; use letters, digits and _ for a name")
        if default is not None:
            if not is_number(default):
                raise InputError(f"the input {name} has the default {default!r}; use a number")
            defaults[name] = float(default)
    return defaults


def inputs_of(columns: Columns, row: int) -> dict[str, float]:
    """The inputs of one solve."""
    return {name: float(column[row]) for name, column in columns.items()}


def flaw_in(inputs: Mapping[str, float]) -> str | None:
    """Why no simulator should be given these, if anything."""
    for name, value in inputs.items():
        if not math.isfinite(value):
            return f"the input {name} is {value}, which is not finite"
    return None


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
