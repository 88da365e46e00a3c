"""The members of a user's classes and objects, without what Python and libraries add to them."""

import dataclasses
import sys
from collections.abc import Iterator, Mapping
from enum import Enum
from functools import cached_property, partialmethod
from typing import Any

from pydantic import BaseModel

from smo_pyro.identity import libraries
from smo_pyro.identity.places import attributes_of

# These are written by dataclasses, differently by each Python, or only print.
GENERATED = {"__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__", "__replace__"}
BOOKKEEPING = {"_abc_impl", "_is_protocol", "dispatch", "_clear_cache"}


def without_metadata(found: Mapping[str, object]) -> dict[str, object]:
    return {
        name: value
        for name, value in found.items()
        if name == "__wrapped__" or not (_is_special(name) or name in BOOKKEEPING)
    }


def of_class(kind: type) -> dict[str, object]:
    """Its own methods, attributes and defaults."""
    if issubclass(kind, Enum):
        return dict(kind.__members__) | dict(_methods(kind))
    found = without_metadata(vars(kind)) | dict(_methods(kind))
    if dataclasses.is_dataclass(kind):
        fields = dataclasses.fields(kind)
        found["fields"] = [(f.name, f.default, f.default_factory) for f in fields]
    if issubclass(kind, BaseModel):
        declared = kind.model_fields.items()
        found["model_fields"] = [(name, f.default, f.default_factory) for name, f in declared]
    return found


def methods_of(kind: type) -> Iterator[tuple[str, object]]:
    """Those that get an instance as their first argument, inherited ones too."""
    for base in kind.__mro__[:-1]:
        for name, method in _methods(base):
            unbound = isinstance(vars(base)[name], staticmethod | classmethod)
            if not unbound and name not in ("__init__", "__post_init__"):
                yield name, method


def of_instance(value: object, trained: bool) -> Mapping[str, object]:
    if libraries.is_a(value, "torch.nn", "Module"):
        return libraries.contents_of(value, trained)
    found = without_metadata(attributes_of(value))
    return {name: part for name, part in found.items() if not libraries.is_lazy(value, name)}


def changed_fields(value: Any) -> Mapping[str, object]:
    """A built-in dataclass's fields that are not at their defaults: a release may add others."""
    fields = [field for field in dataclasses.fields(value) if field.init]
    return {
        field.name: getattr(value, field.name)
        for field in fields
        if not is_default(getattr(value, field.name), default_of(field))
    }


def default_of(field: dataclasses.Field) -> object:
    return (
        field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
    )


def is_default(value: object, default: object) -> bool:
    if libraries.as_array(value) is not None:
        return False
    return value is default or (value == default) is True


def file_of(kind: type) -> str:
    return getattr(sys.modules.get(kind.__module__), "__file__", None) or ""


def _methods(kind: type) -> Iterator[tuple[str, object]]:
    for name, member in vars(kind).items():
        if name in GENERATED or (name == "__init__" and _is_generated(kind, member)):
            continue
        if isinstance(member, staticmethod | classmethod):
            yield name, member.__func__
        elif isinstance(member, property):
            yield name, member.fget
        elif isinstance(member, cached_property):
            yield name, member.func
        elif isinstance(member, partialmethod):
            yield name, (member.func, member.args, member.keywords)
        elif callable(member) and not isinstance(member, type) and "annotate" not in name:
            yield name, member


def _is_generated(kind: type, method: object) -> bool:
    file = getattr(getattr(method, "__code__", None), "co_filename", "")
    return dataclasses.is_dataclass(kind) and file == "<string>"


def _is_special(name: object) -> bool:
    return str(name).startswith("__") and str(name).endswith("__")
