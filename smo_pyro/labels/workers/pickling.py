"""Sends work to another process, be it a lambda, a closure or from a study's own file."""

import io
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from types import MethodType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from smo_pyro.identity.origin import FILE_MODULE, is_built_in, is_users


class Pickled(NamedTuple):
    pickled: bytes
    search_path: list[str]
    folder: str
    files: dict[str, str]  # by the name of their module


class CannotTravel(Exception):
    """The work cannot be rebuilt in another process."""


def run_file(name: str, path: Path) -> ModuleType:
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def pack(work: object) -> Pickled:
    """The user's code goes by value if it can, with its globals as they are now."""
    files = {n: m for n, m in list(sys.modules.items()) if n.startswith(FILE_MODULE)}
    paths = {name: str(module.__file__) for name, module in files.items()}
    own = list(_own_modules(work))
    for modules in ([*files.values(), *own, *_neighbours(own)], [*files.values(), *own], []):
        try:
            return Pickled(_by_value(work, modules), list(sys.path), str(Path.cwd()), paths)
        except Exception as error:
            failure = error
    raise CannotTravel(f"{type(failure).__name__}: {failure}") from failure


def unpack(sent: Pickled) -> Any:
    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            path = sent.files.get(module)
            if path and getattr(sys.modules.get(module), "__file__", None) != path:
                run_file(module, Path(path))
            return super().find_class(module, name)

    sys.path[:] = dict.fromkeys([*sent.search_path, *sys.path])
    with suppress(OSError):
        os.chdir(sent.folder)
    try:
        return Unpickler(io.BytesIO(sent.pickled)).load()
    except Exception as error:
        raise CannotTravel(f"{type(error).__name__}: {error}") from None


def _by_value(work: object, modules: list[ModuleType]) -> bytes:
    with ExitStack() as stack:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(work)


def _own_modules(work: object, depth: int = 6) -> Iterator[ModuleType]:
    """The user's modules that define the work, found through smo-pyro's wrappers round it."""
    inner: list[object] = []
    if isinstance(work, partial):
        inner = [work.func, *work.args]
    elif isinstance(work, MethodType):
        inner = [work.__self__]
    elif is_built_in(work):
        inner = list(getattr(work, "__dict__", {}).values())
    elif (name := getattr(work, "__module__", None)) in sys.modules and is_users(name):
        yield sys.modules[name]
    if depth:
        for part in inner:
            yield from _own_modules(part, depth - 1)


def _neighbours(own: list[ModuleType]) -> list[ModuleType]:
    """A script may have changed their settings, which a fresh import would not see."""
    folders = {_folder(module) for module in own} - {None}
    plain = {name: module for name, module in list(sys.modules.items()) if "." not in name}
    return [m for name, m in plain.items() if _folder(m) in folders and m.__name__ == name]


def _folder(module: ModuleType) -> Path | None:
    file = getattr(module, "__dict__", {}).get("__file__") or ""
    return Path(file).absolute().parent if file.endswith(".py") else None
