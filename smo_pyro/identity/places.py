"""Finds the values at a function's places, without running the user's properties."""

import importlib
import importlib.util
import inspect
import sys
from collections.abc import Mapping
from contextlib import suppress
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType

from smo_pyro.identity.origin import is_users, is_users_file, is_users_module
from smo_pyro.identity.usage import Place, Step

MISSING = object()


def start_of(place: Place, function: FunctionType) -> tuple[object, Step]:
    """What holds the place's name, and the step from there. It must not be an argument."""
    if place.scope == "global":
        return function.__globals__, Step(place.name, False)
    if place.scope == "free":
        cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        return cells[place.name], Step("cell_contents", True)
    return [_imported(place.name, function.__globals__.get("__package__"))], Step(0, False)


def part_of(whole: object, step: Step) -> object:
    """MISSING if there is none, or if only running code could tell."""
    if not step.is_attribute:
        with suppress(TypeError, IndexError):
            if isinstance(whole, dict):
                return dict.get(whole, step.key, MISSING)
            if isinstance(whole, list | tuple) and isinstance(step.key, int):
                return whole[step.key]
        return MISSING
    name = str(step.key)
    if name == "__class__":
        return type(whole)
    if isinstance(whole, ModuleType):
        return _member(whole, name)
    found = inspect.getattr_static(whole, name, MISSING)
    if isinstance(found, MemberDescriptorType) or name == "cell_contents":
        with suppress(AttributeError, ValueError):
            return getattr(whole, name)
        return MISSING
    if isinstance(found, staticmethod):
        return found.__func__
    if isinstance(found, classmethod):
        return MethodType(found.__func__, whole if isinstance(whole, type) else type(whole))
    if isinstance(found, FunctionType) and not isinstance(whole, type):
        return found if name in attributes_of(whole) else MethodType(found, whole)
    return found


def attributes_of(value: object) -> Mapping[str, object]:
    """Its own, from its dict and its slots."""
    found: dict[str, object] = {}
    for kind in type(value).__mro__:
        if "__slots__" in vars(kind):
            for name, slot in vars(kind).items():
                if isinstance(slot, MemberDescriptorType):
                    with suppress(AttributeError):
                        found[name] = slot.__get__(value)
    with suppress(AttributeError):
        found |= object.__getattribute__(value, "__dict__")
    return found


def _member(module: ModuleType, name: str) -> object:
    members = vars(module)
    if name not in members and "__path__" in members and is_users_module(module):
        found = _imported(f"{module.__name__}.{name}", None)
        return found if isinstance(found, ModuleType) else MISSING
    return members.get(name, MISSING)


def _imported(name: str, package: str | None) -> object:
    """The user's module, which a function imports when it is first called; or else its name."""
    with suppress(Exception, SystemExit):  # the function will raise it again, if it gets there
        name = importlib.util.resolve_name(name, package)
        top = name.partition(".")[0]
        if top in sys.modules:
            own = is_users(top)
        elif (spec := importlib.util.find_spec(top)) is None:
            own = False
        elif spec.has_location:
            own = is_users_file(str(spec.origin))
        else:
            own = any(map(is_users_file, spec.submodule_search_locations or ()))
        if own:
            return importlib.import_module(name)
    return name
