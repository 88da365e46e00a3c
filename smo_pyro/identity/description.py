"""Any piece of a study as JSON values: built-in ones by their fields, and users' by their code."""

import dataclasses
import hashlib
import inspect
import math
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any, Protocol, runtime_checkable

import numpy as np
from pydantic import BaseModel

from smo_pyro.identity import libraries
from smo_pyro.identity.code import describe_code
from smo_pyro.identity.members import default_of, is_default
from smo_pyro.identity.origin import PACKAGE, is_built_in

LONGEST_LIST = 256
KNOWN_BY_NAME = (PACKAGE, "pyro", "torch")  # an upgrade must not orphan a run


@runtime_checkable
class Describable(Protocol):
    def describe(self) -> dict[str, object]:
        """All that fixes what it gives, as JSON values."""


class HasOutputs(Protocol):
    @property
    def outputs(self) -> tuple[str, ...]: ...


class Fields(dict[str, Any]):
    """A built-in piece. An older description may lack the fields that are `at_default`."""

    at_default: frozenset[str] = frozenset()


def describe_simulator(simulator: HasOutputs) -> dict[str, Any]:
    """Equal for simulators that give the same labels."""
    if not isinstance(simulator, Describable):
        return {"simulator": describe_code(simulator), "names": list(simulator.outputs)}
    described = _plain(simulator.describe())
    if not is_built_in(simulator) and libraries.package_of(simulator.describe) == PACKAGE:
        subclass = described["subclass"] = describe_code(simulator)
        subclass.in_format_1 = lambda: [None]
    return described


def describe(value: Any, *, trained: bool = False) -> Any:
    """With `trained`, the weights of torch modules that will be trained are left out."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, PurePath) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if (array := libraries.as_array(value)) is not None:
        return f"array {array.shape} {hashlib.sha256(array.tobytes()).hexdigest()[:16]}"
    if isinstance(value, Mapping):
        return {str(key): describe(item, trained=trained) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [describe(item, trained=trained) for item in value]
        if len(items) <= LONGEST_LIST:
            return items
        return hashlib.sha256(repr(items).encode()).hexdigest()[:16]
    if inspect.isclass(value) or inspect.isfunction(value) or inspect.isbuiltin(value):
        if libraries.package_of(value) in KNOWN_BY_NAME and "<locals>" not in value.__qualname__:
            return value.__qualname__
    elif is_built_in(value) and isinstance(value, Describable):
        return {"type": type(value).__qualname__} | _plain(value.describe())
    elif _has_fields(value):
        return _fields(value, trained)
    return describe_code(value, trained=trained)


def _has_fields(value: object) -> bool:
    if libraries.is_a(value, "torch.nn", "Module"):
        return False
    pyro = (
        libraries.is_a(value, "pyro.infer", "ELBO"),
        libraries.is_a(value, "pyro.optim", "PyroOptim"),
    )
    return is_built_in(value) or (any(pyro) and libraries.package_of(type(value)) == "pyro")


def _fields(value: object, trained: bool) -> Fields:
    found = libraries.contents_of(value, trained)
    described = Fields() if isinstance(value, BaseModel) else Fields(type=type(value).__qualname__)
    described |= {name: describe(part, trained=trained) for name, part in found.items()}
    defaults = _defaults(value)
    described.at_default = frozenset(
        name
        for name, part in found.items()
        if name not in defaults or is_default(part, defaults[name])
    )
    return described


def _defaults(value: object) -> dict[str, object]:
    """One for each argument. Other attributes follow from those."""
    if isinstance(value, BaseModel):
        declared = type(value).model_fields.items()
        return {name: field.get_default(call_default_factory=True) for name, field in declared}
    if dataclasses.is_dataclass(value):
        return {field.name: default_of(field) for field in dataclasses.fields(value)}
    return {name: p.default for name, p in inspect.signature(type(value)).parameters.items()}


def _plain(described: Any) -> Any:
    """As it would come back from JSON, but with the descriptions of code kept as they are."""
    if type(described) is dict:
        return {str(key): _plain(item) for key, item in described.items()}
    if isinstance(described, list | tuple):
        return [_plain(item) for item in described]
    return described
