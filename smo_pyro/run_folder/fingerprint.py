"""Describes a study as plain data, to tell whether a run folder belongs to it."""

import dataclasses
import functools
import hashlib
import inspect
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pydantic import BaseModel
from pyro.infer import ELBO
from pyro.optim import PyroOptim
from torch.distributions import Distribution

from smo_pyro.design.study import TABLES, Study
from smo_pyro.errors import InputError
from smo_pyro.identity.code import code_digest, describe_simulator
from smo_pyro.labels.label_set import SUFFIXES
from smo_pyro.objectives.box import Box
from smo_pyro.physics.simulator import Simulator
from smo_pyro.run_folder.manifest import Manifest

DEPTH = 8
LONGEST_LIST = 256
MAY_GROW = ("budget.labels", "budget.verify")
PYRO_OPTIONS = ("num_particles", "alpha", "pt_optim_constructor", "pt_optim_args")
LIBRARIES = ("smo_pyro.", "pyro.", "torch.")


def fingerprint(study: Study) -> dict[str, Any]:
    """The keys are those of the study file, as far as it has them."""
    described = {
        key: describe(getattr(study, key)) for key in ("process", "model", "guide", *TABLES)
    }
    described["budget"]["start_from"] = list(map(_source_name, study.budget.start_from))
    objective, simulator = study.objective, study.simulator
    wanted = objective.limits if type(objective) is Box else objective
    return described | {
        "physics": _by_problem(describe_simulator(simulator)),
        "properties": describe(getattr(simulator, "properties", None) or {}),
        "objective": {type(objective).__name__.lower(): describe(wanted)},
        "names": list(study.names),
        "outputs": list(simulator.outputs),
    }


def _by_problem(physics: dict[str, Any]) -> dict[str, Any]:
    problems = {p.get("symbol", p["kind"]): p for p in physics.get("problems", ())}
    return {key: value for key, value in physics.items() if key != "problems"} | problems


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
    if inspect.isclass(value) or inspect.isroutine(value):
        return _code(value)
    if inspect.ismodule(value) or depth == 0:
        return type(value).__name__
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
    kind = {"type": type(value)}
    if isinstance(value, torch.nn.Module):
        # Weights that will be trained start at random, differently in every process.
        trained = {name for name, weight in value.named_parameters() if weight.requires_grad}
        fixed = {name: array for name, array in value.state_dict().items() if name not in trained}
        return kind | {"layers": _digest(repr([repr(value), describe(fixed)]).encode())}
    if isinstance(value, Distribution):
        return kind | {"parameters": repr(value)}
    if isinstance(value, ELBO | PyroOptim):  # their other attributes change as they are used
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


def _source_name(path: object) -> str:
    """A run keeps a copy of what it inherits, so a folder may grow or go."""
    if not isinstance(path, str):
        return "a result"
    if Path(path).suffix.lower() not in SUFFIXES:
        return Path(path).name
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError as error:
        raise InputError(f"budget.start_from: cannot read {path}: {error.strerror}") from None


def differences(old: Any, new: Any, key: str = "") -> list[tuple[str, Any, Any]]:
    """Each key whose value differs, other than a budget that has grown."""
    if isinstance(old, dict) and isinstance(new, dict):
        # A later release may describe an object by more attributes than the stored one has.
        is_object = "type" in old or key in ("", *TABLES)
        names = list(old) if is_object else list(dict.fromkeys([*old, *new]))
        return [
            found
            for name in names
            for found in differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
        ]
    if old == new or (key in MAY_GROW and new > old):
        return []
    return [(key, old, new)]


def check_same_study(
    path: Path, earlier: Manifest, study: Study, seed: int, *, keep_labels: bool = False
) -> None:
    changes = differences(earlier.study, json.loads(json.dumps(fingerprint(study))))
    if earlier.seed != seed:
        changes.append(("seed", earlier.seed, seed))
    if changes:
        key, old, new = changes[0]
        raise InputError(
            f"{path} holds a run of another study: {key} was {old!r:.80} and is now {new!r:.80}. "
            "Only budget.labels and budget.verify may change, upwards; undo the change, or choose "
            "another folder and name this one in budget.start_from"
        )


def check_same_physics(
    place: object, earlier: Manifest, simulator: Simulator, *, keep_labels: bool = False
) -> None:
    now = _by_problem(describe_simulator(simulator))
    if changes := differences(earlier.study["physics"], now, "physics"):
        key, old, new = changes[0]
        raise InputError(
            f"{place} was made with other physics: {key} was {old!r:.80} and is now {new!r:.80}"
        )
