"""The digests of format 1, kept so that its run folders and label sets can be recognised.

They are only ever compared with stored ones. Changing what they return would orphan those.
"""

import dataclasses
import functools
import hashlib
import inspect
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from smo_pyro.identity.libraries import PYRO_OPTIONS, as_array, is_a

CONSTANT = (int, float, str, tuple, np.ndarray, np.generic)
LIBRARIES = ("smo_pyro.", "pyro.", "torch.")
LONGEST_LIST = 256


def code_digest(function: Any) -> str:
    """A hash of a callable's source, its helpers in the same module and the constants they use."""
    return hashlib.sha256(repr(_parts(function, 6)).encode()).hexdigest()[:16]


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


def describe(value: Any, depth: int = 8) -> Any:
    """Public attributes stand for an object, and source code for the user's own functions."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Path):
        return str(value)
    if (array := as_array(value)) is not None:
        return f"array {array.shape} {_digest(array.tobytes())}"
    if inspect.isclass(value) or inspect.isroutine(value):
        return _code(value)
    if inspect.ismodule(value) or depth == 0:
        return type(value).__name__
    if isinstance(value, Mapping):
        return {str(key): describe(item, depth - 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [describe(item, depth - 1) for item in value]
        return items if len(items) <= LONGEST_LIST else _digest(repr(items).encode())
    return describe(_attributes(value), depth - 1)


def _attributes(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return dict(value)
    if isinstance(value, functools.partial):
        return {"function": value.func, "args": value.args, **value.keywords}
    kind = {"type": type(value)}
    if is_a(value, "torch.nn", "Module"):
        # Weights that will be trained start at random, differently in every process.
        trained = {name for name, weight in value.named_parameters() if weight.requires_grad}
        fixed = {name: array for name, array in value.state_dict().items() if name not in trained}
        return kind | {"layers": _digest(repr([repr(value), describe(fixed)]).encode())}
    if is_a(value, "torch.distributions", "Distribution"):
        return kind | {"parameters": repr(value)}
    if is_a(value, "pyro.infer", "ELBO") or is_a(value, "pyro.optim", "PyroOptim"):
        return kind | {key: getattr(value, key) for key in PYRO_OPTIONS if hasattr(value, key)}
    if dataclasses.is_dataclass(value):
        return kind | {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
    public = {k: v for k, v in getattr(value, "__dict__", {}).items() if not k.startswith("_")}
    return kind | public


def _code(code: Any) -> str:
    name = getattr(code, "__qualname__", type(code).__name__)
    if (getattr(code, "__module__", None) or "").startswith(LIBRARIES):
        return name  # an upgrade must not orphan a run
    if not inspect.isclass(code):
        return f"{name} {code_digest(code)}"
    methods = {key: item for key, item in vars(code).items() if inspect.isfunction(item)}
    return f"{name} {code_digest({k: m for k, m in methods.items() if not k.startswith('__')})}"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
