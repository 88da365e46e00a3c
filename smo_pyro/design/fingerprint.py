"""Describes a study as plain data, to tell whether a run folder belongs to it."""

import dataclasses
import functools
import hashlib
import inspect
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pydantic import BaseModel
from torch.distributions import Distribution

from smo_pyro.design.study import Study
from smo_pyro.errors import InputError

DEPTH = 8
LONGEST_LIST = 256
MAY_GROW = ("budget.labels", "budget.verify")
LIBRARIES = ("smo_pyro.", "pyro.", "torch.")


def fingerprint(study: Study) -> dict[str, Any]:
    parts = {key: value for key, value in vars(study).items() if key != "source"}
    described = {key: describe(value) for key, value in parts.items()}
    described["budget"]["start_from"] = [_file_digest(path) for path in study.budget.start_from]
    return described


def describe(value: Any, depth: int = DEPTH) -> Any:
    """Public attributes stand for an object, and source code for the user's own functions."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, torch.Tensor | np.ndarray):
        array = np.asarray(value.detach().cpu() if isinstance(value, torch.Tensor) else value)
        return f"array {array.shape} {_digest(array.tobytes())}"
    if inspect.isclass(value) or inspect.ismodule(value) or depth == 0:
        return _code(value if inspect.isclass(value) else type(value))
    if isinstance(value, Mapping):
        return {str(key): describe(item, depth - 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [describe(item, depth - 1) for item in value]
        return items if len(items) <= LONGEST_LIST else _digest(repr(items).encode())
    return describe(_parts(value), depth - 1)


def _parts(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return dict(value)
    if isinstance(value, functools.partial):
        return {"function": value.func, "args": value.args, **value.keywords}
    if inspect.isroutine(value):
        return _function_parts(value)
    kind = {"type": type(value)}
    if isinstance(value, torch.nn.Module):
        return kind | {"weights": [_digest(repr(describe(dict(value.state_dict()))).encode())]}
    if isinstance(value, Distribution):
        return kind | {"mean": value.mean}
    if dataclasses.is_dataclass(value):
        return kind | {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
    public = {k: v for k, v in getattr(value, "__dict__", {}).items() if not k.startswith("_")}
    return kind | public


def _function_parts(function: Any) -> Any:
    if not inspect.isfunction(function):
        return {"code": _code(function), "of": getattr(function, "__self__", None)}
    captured = inspect.getclosurevars(function)
    # Lists and dicts that a function captures are usually logs and caches, which change.
    constant = (int, float, str, tuple, np.ndarray, torch.Tensor)
    own = not function.__module__.startswith(LIBRARIES)
    seen = {**(captured.globals if own else {}), **captured.nonlocals}
    constants = {key: item for key, item in seen.items() if isinstance(item, constant)}
    return {
        "code": _code(function),
        "defaults": function.__defaults__ if own else None,
        **constants,
    }


def _code(code: Any) -> str:
    name = getattr(code, "__qualname__", type(code).__name__)
    if (getattr(code, "__module__", None) or "").startswith(LIBRARIES):
        return name  # an upgrade must not orphan a run
    try:
        return f"{name} {_digest(inspect.getsource(code).strip().encode())}"
    except (OSError, TypeError):
        compiled = getattr(code, "__code__", None)
        if compiled is None:
            return name
        constants = [c for c in compiled.co_consts if not inspect.iscode(c)]
        return f"{name} {_digest(compiled.co_code + repr(constants).encode())}"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _file_digest(path: str) -> str:
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError as error:
        raise InputError(f"budget.start_from: cannot read {path}: {error.strerror}") from None


def differences(old: Any, new: Any, key: str = "") -> list[tuple[str, Any, Any]]:
    """Each key whose value differs, other than a budget that has grown."""
    if isinstance(old, dict) and isinstance(new, dict):
        # A later release may describe an object by more attributes than the stored one has.
        is_object = "type" in old or key in ("", "budget", "surrogate", "inference", "acquisition")
        names = list(old) if is_object else list(dict.fromkeys([*old, *new]))
        return [
            found
            for name in names
            for found in differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
        ]
    if old == new or (key in MAY_GROW and new > old):
        return []
    return [(key, old, new)]
