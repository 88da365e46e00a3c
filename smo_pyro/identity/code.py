"""Tells one user's simulator from another, so that their labels are never mixed."""

import functools
import hashlib
import inspect
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

DEPTH = 6
CONSTANT = (int, float, str, tuple, np.ndarray, np.generic)


def describe_simulator(simulator: Any) -> dict[str, Any]:
    """JSON values that are equal for simulators that give the same labels."""
    if hasattr(simulator, "describe"):
        return json.loads(json.dumps(simulator.describe()))
    return {"simulator": code_digest(simulator), "names": list(simulator.outputs)}


def code_digest(function: Any) -> str:
    """A hash of a callable's source, its helpers in the same module and the constants they use."""
    return hashlib.sha256(repr(_parts(function, DEPTH)).encode()).hexdigest()[:16]


def _parts(value: Any, depth: int) -> Any:
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if value is None or isinstance(value, int | float | str | np.generic):
        return repr(value)
    if depth == 0:
        return None
    if isinstance(value, list | tuple):
        return [_parts(item, depth - 1) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _parts(item, depth - 1) for key, item in value.items()}
    if isinstance(value, functools.partial):
        return _parts([value.func, value.args, value.keywords], depth)
    if inspect.ismethod(value):
        return _parts([value.__func__, value.__self__], depth)
    if inspect.isfunction(value):
        used = [value.__defaults__, value.__kwdefaults__, _captured(value)]
        return [_source(value), *_parts(used, depth)]
    public = {k: v for k, v in getattr(value, "__dict__", {}).items() if not k.startswith("_")}
    name = getattr(value, "__name__", None)
    return name or [_source(type(value)), _parts(public, depth)]


def _captured(function: Any) -> dict[str, Any]:
    variables = inspect.getclosurevars(function)
    return {
        name: value
        for name, value in sorted({**variables.globals, **variables.nonlocals}.items())
        if _is_constant(value)
        or (inspect.isfunction(value) and value.__module__ == function.__module__)
    }


def _is_constant(value: Any) -> bool:
    """A captured list or dict counts only if it holds plain constants, unlike most caches."""
    if isinstance(value, list | dict):
        items = value.values() if isinstance(value, dict) else value
        return bool(items) and all(isinstance(item, int | float | str) for item in items)
    return isinstance(value, CONSTANT)


def _source(code: Any) -> str:
    try:
        return inspect.getsource(code).strip()
    except (OSError, TypeError):
        if not inspect.isfunction(code):
            return code.__qualname__
        compiled = code.__code__
        constants = [c for c in compiled.co_consts if not inspect.iscode(c)]
        return repr((compiled.co_code, compiled.co_names, constants))


def first_difference(old: Any, new: Any, key: str = "") -> str | None:
    """Where two trees of JSON values first differ, in words."""
    if old == new:
        return None
    if isinstance(old, dict) and isinstance(new, dict):
        found = (first_difference(old.get(name), new.get(name), name) for name in old | new)
        return next(filter(None, found), None)
    lists = isinstance(old, list) and isinstance(new, list) and len(old) == len(new)
    if lists and isinstance(old[0], dict):
        return next(filter(None, map(first_difference, old, new)), None)
    return f"{key} was {old!r:.200} and is now {new!r:.200}"
