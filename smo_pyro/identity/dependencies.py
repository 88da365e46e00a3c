"""One digest of all that a user's function or object depends on."""

import ast
import dataclasses
import logging
from collections import deque
from collections.abc import Iterable, Mapping
from enum import Enum
from functools import cache, partial
from pathlib import PurePath
from types import BuiltinMethodType, FunctionType, MethodType, ModuleType, SimpleNamespace

import numpy as np

from smo_pyro.identity import libraries, members
from smo_pyro.identity.home import Home
from smo_pyro.identity.origin import is_built_in, is_users, is_users_file, is_users_module
from smo_pyro.identity.places import MISSING, attributes_of, part_of, start_of
from smo_pyro.identity.state import State, defaults_of
from smo_pyro.identity.syntax import assignments, digest, function_digest, syntax_digest
from smo_pyro.identity.usage import ANY, Place, Step, usage_of

logger = logging.getLogger(__name__)

DEEPEST = 100
CHANGING = "changes as the code runs"


@cache
def _warn_of_unreadable(kind: str, reason: str) -> None:
    logger.warning("A change to a %s in your code would go unnoticed: %s", kind, reason)


class Dependencies:
    """One pass over a value. It is right once `state` no longer grows from pass to pass."""

    def __init__(self, state: State, package: str | None, trained: bool) -> None:
        self._state, self._package, self._trained = state, package, trained
        self._known: dict[int, tuple[object, str]] = {}
        self._home = Home()
        self._depth = 0
        self.parts: dict[str, str] = {}
        """A digest for each function and variable, innermost first, to name what has changed."""

    def of(self, value: object, runs: bool = True) -> str:
        if isinstance(value, str | PurePath) and not isinstance(value, Enum):
            return repr(self._home.portable(str(value)))
        if value is None or type(value) in (bool, int, float, complex, range, slice):
            return repr(value)
        if runs:
            self._state.note_call(value)
        if id(value) not in self._known and self._depth < DEEPEST:
            self._known[id(value)] = value, "itself"
            self._depth += 1
            try:
                self._known[id(value)] = value, digest(self._contents(value))
            except Exception as error:  # such as a file that has been closed
                _warn_of_unreadable(type(value).__name__, str(error))
            self._depth -= 1
        return self._known.get(id(value), (value, "too deep"))[1]

    def _contents(self, value: object) -> object:
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, MethodType):
            return self.of(value.__func__, runs=False), self.of(value.__self__)
        if isinstance(value, partial):
            named = {name: [part] for name, part in value.keywords.items()}
            self._state.note_call(value.func, [[part] for part in value.args], named)
            return self.of(value.func), self.of(value.args), self.of(value.keywords)
        if isinstance(value, BuiltinMethodType):
            owner = None if isinstance(value.__self__, ModuleType) else value.__self__
            return value.__name__, self.of(owner)
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, Enum):
            return value.name, self.of(value.value)
        if (array := libraries.as_array(value)) is not None:
            return self._array(value, array)
        return self._object(value)

    def _is_own(self, module: object) -> bool:
        return is_users(module) or str(module).partition(".")[0] == self._package

    def _function(self, function: FunctionType) -> object:
        code, module = function.__code__, function.__globals__.get("__name__", "")
        attached = self._named(function, members.without_metadata(vars(function)))
        if not is_users_file(code.co_filename) and not self._is_own(module):
            if "__wrapped__" in vars(function):
                return attached
            cells = [part_of(c, Step("cell_contents", True)) for c in function.__closure__ or ()]
            return module.partition(".")[0], code.co_name, list(map(self.of, cells))
        name, own = code.co_qualname.replace("<locals>.", ""), function_digest(code)
        reads = [p for p, count in usage_of(code).reads.items() if count > 0]
        with self._home.at(code.co_filename):
            used = {
                str(place): self._read(place, function)
                for place in sorted(reads, key=str)
                if place.scope != "argument"
            }
            defaults = {
                key: self._part(f"{key} of {name}", self.of(value))
                for key, value in defaults_of(function).items()
            }
        return self._part(f"the code of {name}", own), used, defaults, attached

    def _read(self, place: Place, function: FunctionType) -> str:
        """Only the part that the code names, so that the rest of a settings object may change."""
        value, first = start_of(place, function)
        variable = None  # the innermost global variable on the way
        for count, step in enumerate([first, *place.steps]):
            if count and not self._is_plain(value, step):
                break
            if isinstance(value, ModuleType):
                variable = vars(value), str(step.key)
            elif value is function.__globals__:
                variable = function.__globals__, place.name
            if self._state.covers(value, step):
                return self._part(place.name, self._first_value(variable))
            value = part_of(value, step)
            shown = Place(place.scope, place.name, place.steps[:count])
        if value is MISSING or (variable and variable[1] in ("__name__", "__doc__")):
            return ""
        found = self.of(value)
        if Step(ANY, False) in self._state.steps_in(value):
            found += self._first_value(variable)
        return found if isinstance(value, ModuleType) else self._part(str(shown), found)

    def _is_plain(self, whole: object, step: Step) -> bool:
        """Whether the step leads to a part that can do nothing with the rest."""
        if isinstance(whole, ModuleType):
            return is_users_module(whole) or self._is_own(whole.__name__)
        if self._state.covers(whole, step):
            return True
        if not step.is_attribute:
            return type(whole) is dict and step.key in whole
        bare = isinstance(whole, SimpleNamespace) or libraries.is_a(whole, "argparse", "Namespace")
        if not (bare or is_built_in(whole) or self._is_own(type(whole).__module__)):
            return False
        return step.key in attributes_of(whole) and not libraries.is_lazy(whole, str(step.key))

    def _first_value(self, variable: tuple[dict[str, object], str] | None) -> str:
        """What the code changes counts by the statements that set it up."""
        if variable is None:
            return CHANGING
        namespace, name = variable
        statements = assignments(str(namespace.get("__file__", "")), name)
        nodes = [node for statement in statements for node in ast.walk(statement)]
        names = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load)}
        used = {key: namespace[key] for key in sorted(names - {name}) if key in namespace}
        used = {key: value for key, value in used.items() if not isinstance(value, ModuleType)}
        items = self._named(namespace, used, is_attribute=False, runs=False)
        return digest(list(dict.fromkeys(map(syntax_digest, statements))), items)

    def _module(self, module: ModuleType) -> object:
        if not is_users_module(module):
            return module.__name__
        found = members.without_metadata(vars(module))
        with self._home.at(str(vars(module).get("__file__", ""))):
            return self._named(module, found, runs=False)

    def _class(self, kind: type) -> object:
        if not self._is_own(kind.__module__):
            return libraries.package_of(kind), kind.__name__
        found = members.of_class(kind)
        for name, value in found.items():
            if name in self._state.called and isinstance(vars(kind).get(name), classmethod):
                self._state.note_call(value, [[kind]])
        bases = [self.of(base) for base in kind.__bases__]
        return bases, self._named(kind, found, runs=False, label=kind.__name__)

    def _array(self, value: object, array: np.ndarray) -> object:
        written = [step.key for step in self._state.steps_in(value) if not step.is_attribute]
        if ANY in written:
            return CHANGING
        if isinstance(value, np.ma.MaskedArray):
            return self.of(value.data), self.of(np.ma.getmaskarray(value))
        if written:
            array = array.copy()
            for index in written:
                array[index] = 0  # type: ignore[call-overload]
        return self.of(array.tolist()) if array.dtype.hasobject else libraries.array_digest(array)

    def _object(self, value: object) -> object:
        kind = type(value)
        if not self._is_own(kind.__module__):
            if is_built_in(value) and dataclasses.is_dataclass(value):
                found = members.changed_fields(value)
            else:
                found = libraries.contents_of(value, self._trained)
            items = None if libraries.is_handle(value) else self._items(value)
            compiled = getattr(value, "__name__", "") if callable(value) else ""
            return kind.__name__, str(compiled), self._named(value, found), items
        for name, method in members.methods_of(kind):
            if name in self._state.called:
                self._state.note_call(method, [[value]])
        found = members.of_instance(value, self._trained)
        with self._home.at(members.file_of(kind)):
            attributes = self._named(value, found, label=kind.__name__)
            return attributes, self._items(value), self.of(kind)

    def _items(self, value: object) -> object:
        written = self._state.steps_in(value)
        if Step(ANY, False) in written:
            return CHANGING
        pairs: Iterable[tuple[object, object]]
        if isinstance(value, bytes | bytearray):
            return bytes(value)
        if isinstance(value, set | frozenset):
            return sorted(map(self.of, value))
        if isinstance(value, Mapping):
            pairs = list(value.items())
        elif isinstance(value, list | tuple | deque):
            pairs = enumerate(value)
        else:
            return None
        keys = {step.key for step in written}  # some mappings offer their items as attributes
        return [(self.of(key), self.of(item)) for key, item in pairs if key not in keys]

    def _named(
        self,
        whole: object,
        found: Mapping[str, object],
        *,
        is_attribute: bool = True,
        runs: bool = True,
        label: str = "",
    ) -> list[tuple[str, str]]:
        """Unless `runs`, a function is taken to run only if running code names it."""
        listed = []
        for name in sorted(found, key=str):
            if not self._state.covers(whole, Step(name, is_attribute)):
                part = self.of(found[name], runs or name in self._state.called)
                listed.append((name, self._part(f"{label}.{name}", part) if label else part))
        return listed

    def _part(self, label: str, found: str) -> str:
        self.parts[label] = digest(self.parts.get(label), found)[:8]
        return found
