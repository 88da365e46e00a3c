"""Finds what code changes as it runs: caches, counters and logs, which are no part of it."""

import inspect
from collections import defaultdict
from collections.abc import Iterator, Mapping, MutableMapping, MutableSequence, MutableSet, Sequence
from types import FunctionType, MethodType, ModuleType

import numpy as np

from smo_pyro.identity.libraries import is_a
from smo_pyro.identity.origin import is_users_file
from smo_pyro.identity.places import MISSING, part_of, start_of
from smo_pyro.identity.usage import ANY, Call, Constant, Operand, Place, Step, usage_of

type Arguments = Mapping[str, list[object]]
"""The objects that each argument is known to stand for."""

CHANGERS = {"append", "appendleft", "extend", "insert", "add", "update", "setdefault", "subtract"}
CHANGERS |= {"pop", "popleft", "popitem", "remove", "discard", "clear", "move_to_end"}
# Methods that smo-pyro, Pyro or Python calls. Any other runs only if running code names it.
CALLED = {"__call__", "__getitem__", "__getattr__", "__missing__", "__enter__", "__exit__"}
CALLED |= {"forward", "with_errors", "with_derivatives", "microstructure", "noise", "initial_phi"}
CALLED |= {"random_phi", "project", "log_value", "value", "log_terms", "score", "tilt"}


class State:
    def __init__(self) -> None:
        self.called = set(CALLED)
        self._written: dict[int, set[Step]] = {}
        self._seen: dict[object, object] = {}  # also keeps alive all that is known by its id

    @property
    def size(self) -> int:
        """Grows with all that is learnt."""
        return len(self.called) + sum(map(len, self._written.values()))

    def steps_in(self, whole: object) -> set[Step]:
        """The parts of `whole` that get written."""
        return self._written.get(id(whole), set())

    def covers(self, whole: object, step: Step) -> bool:
        whole, step = _canonical(whole, step)
        steps = self.steps_in(whole)
        return step in steps or Step(ANY, step.is_attribute) in steps

    def note_call(
        self, function: object, given: Sequence[list[object]] = (), named: Arguments | None = None
    ) -> None:
        """Learn what this call may write."""
        if isinstance(function, MethodType):
            given = [[function.__self__], *given]
            function = function.__func__
        if not isinstance(function, FunctionType):
            return
        if (inner := vars(function).get("__wrapped__")) is not None:
            self.note_call(inner, given, named)
        code = function.__code__
        if not is_users_file(code.co_filename):
            return
        arguments = {name: [value] for name, value in defaults_of(function).items()}
        arguments |= dict(zip(code.co_varnames[: code.co_argcount], given, strict=False))
        arguments |= named or {}
        key = function, tuple((name, *map(_identity, values)) for name, values in arguments.items())
        if key in self._seen:
            return
        self._seen[key] = arguments
        usage = usage_of(code)
        for place in usage.writes:
            self._write(place, function, arguments)
        known, unknown = set(CHANGERS), set[str]()
        for call in usage.calls:
            found = self._follow(call, function, arguments)
            (known if found else unknown).add(_name(call.function))
        # Where it is not known whose method is meant, it may be that of any object.
        self.called |= usage.words - (known - unknown)

    def _follow(self, call: Call, function: FunctionType, arguments: Arguments) -> bool:
        """Whether it is known what gets called."""

        def values(operand: Operand) -> list[object]:
            if not isinstance(operand, Place):
                return []
            return [v for v in _values(operand, function, arguments) if _is_changeable(v)]

        place, name = call.function, _name(call.function)
        if name in ("setattr", "__setattr__") and len(call.arguments) == 3:
            target, key, _ = call.arguments
            if isinstance(target, Place) and isinstance(key, Constant):
                self._write(target.then(key.value), function, arguments)
        if place.steps:
            receiver = Place(place.scope, place.name, place.steps[:-1])
            if any(_changes(value, name) for value in values(receiver)):
                first = call.arguments[0] if call.arguments else None
                index = first.value if name == "setdefault" and isinstance(first, Constant) else ANY
                self._write(receiver.then(index, False), function, arguments)
            elif name in CHANGERS:
                self._note_defaultdicts(receiver, function, arguments)
        given = list(map(values, call.arguments))
        named = {key: values(operand) for key, operand in call.keywords.items()}
        for called in (found := values(place)):
            if isinstance(called, type):
                self.note_call(part_of(called, Step("__init__", True)), [[], *given], named)
            elif inspect.isroutine(called):
                self.note_call(called, given, named)
            else:
                self.note_call(part_of(called, Step("__call__", True)), given, named)
        return bool(found)

    def _write(self, place: Place, function: FunctionType, arguments: Arguments) -> None:
        if not place.steps:
            self._mark(*start_of(place, function))
            return
        holder = Place(place.scope, place.name, place.steps[:-1])
        self._note_defaultdicts(holder, function, arguments)
        for whole in _values(holder, function, arguments):
            self._mark(whole, place.steps[-1])

    def _note_defaultdicts(
        self, place: Place, function: FunctionType, arguments: Arguments
    ) -> None:
        """They grow when they are looked into."""
        for count, step in enumerate(place.steps):
            above = Place(place.scope, place.name, place.steps[:count])
            for whole in _values(above, function, arguments):
                if isinstance(whole, defaultdict):
                    self._mark(whole, step)

    def _mark(self, whole: object, step: Step) -> None:
        whole, step = _canonical(whole, step)
        self._written.setdefault(id(whole), set()).add(step)
        self._seen[id(whole), step] = whole


def defaults_of(function: FunctionType) -> dict[str, object]:
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    pairs = zip(reversed(names), reversed(function.__defaults__ or ()), strict=False)
    return dict(pairs) | (function.__kwdefaults__ or {})


def _identity(value: object) -> object:
    """A bound method is made anew each time that it is looked up."""
    if isinstance(value, MethodType):
        return id(value.__func__), id(value.__self__)
    return id(value)


def _name(place: Place) -> str:
    return str(place.steps[-1].key) if place.steps else place.name


def _canonical(whole: object, step: Step) -> tuple[object, Step]:
    if isinstance(whole, ModuleType):
        return vars(whole), Step(step.key, False)
    if isinstance(whole, list) and isinstance(step.key, int) and step.key < 0:
        return whole, Step(step.key + len(whole), False)
    return whole, step


def _values(place: Place, function: FunctionType, arguments: Arguments) -> list[object]:
    if place.scope == "argument":
        values = arguments.get(place.name, [])
    else:
        values = [part_of(*start_of(place, function))]
    for step in place.steps:
        values = [part for whole in values for part in _parts(whole, step)]
    return list({_identity(value): value for value in values if value is not MISSING}.values())


def _parts(whole: object, step: Step) -> Iterator[object]:
    if step.key is not ANY:
        if whole is not MISSING:
            yield part_of(whole, step)
    elif isinstance(whole, dict):
        yield from filter(_is_changeable, whole.values())
    elif isinstance(whole, list | tuple):
        yield from filter(_is_changeable, whole)


def _is_changeable(value: object) -> bool:
    return value is not None and not isinstance(value, int | float | str | np.generic)


def _changes(receiver: object, method: str) -> bool:
    if is_a(receiver, "torch", "Tensor"):
        return method.endswith("_") and not method.startswith("_")
    if isinstance(receiver, np.ndarray):
        return method == "fill"
    containers = MutableSequence | MutableMapping | MutableSet
    return isinstance(receiver, containers) and method in CHANGERS
