"""Sends a simulator to another process, be it a lambda, a closure or from a study's own file."""

import io
import os
import pickle
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

FILE_MODULE = "_study_file_"  # begins the name of a module that cannot be imported


class Pickled(NamedTuple):
    pickled: bytes
    search_path: list[str]
    folder: str
    files: dict[str, str]  # by the name of their module


class CannotTravel(Exception):
    """The simulator cannot be rebuilt in another process."""


def run_file(name: str, path: Path) -> ModuleType:
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def pack(simulator: Any) -> Pickled:
    """The user's code goes by value if it can, with its globals as they are now."""
    files = {n: m for n, m in list(sys.modules.items()) if n.startswith(FILE_MODULE)}
    try:
        pickled = _by_value(simulator, [*files.values(), *_own_module(simulator)])
    except Exception:
        try:
            pickled = cloudpickle.dumps(simulator)
        except Exception as error:
            raise CannotTravel(f"{type(error).__name__}: {error}") from error
    paths = {name: str(module.__file__) for name, module in files.items()}
    return Pickled(pickled, list(sys.path), str(Path.cwd()), paths)


def unpack(parcel: Pickled) -> Any:
    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            path = parcel.files.get(module)
            if path and getattr(sys.modules.get(module), "__file__", None) != path:
                run_file(module, Path(path))
            return super().find_class(module, name)

    sys.path[:] = dict.fromkeys([*parcel.search_path, *sys.path])
    with suppress(OSError):
        os.chdir(parcel.folder)
    try:
        return Unpickler(io.BytesIO(parcel.pickled)).load()
    except Exception as error:
        raise CannotTravel(f"{type(error).__name__}: {error}") from None


def _by_value(simulator: Any, modules: list[ModuleType]) -> bytes:
    with ExitStack() as stack:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(simulator)


def _own_module(simulator: Any) -> list[ModuleType]:
    """The module that defines the simulator, unless it is an installed library."""
    function = getattr(simulator, "function", simulator)
    name = getattr(getattr(function, "func", function), "__module__", None) or ""
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    installed = "-packages" in file or name.partition(".")[0] in {
        "smo_pyro",
        *sys.stdlib_module_names,
    }
    return [sys.modules[name]] if file.endswith(".py") and not installed else []
