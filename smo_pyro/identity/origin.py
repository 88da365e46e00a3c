"""Tells the user's own code from that of installed libraries."""

import sys
import sysconfig
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

PACKAGE = "smo_pyro"
FILE_MODULE = "_study_file_"  # begins the name of a module that cannot be imported
INSTALLED = {"site-packages", "dist-packages"}


@cache
def is_users_file(file: str) -> bool:
    """Code without a file, as from a notebook or `exec`, is the user's too."""
    if file.startswith("<frozen"):
        return False
    path = Path(file).resolve()
    libraries = Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[1]
    if INSTALLED.intersection(path.parts) or any(map(path.is_relative_to, libraries)):
        return False
    return not any(_is_installed(place) for place in (path, *path.parents))


@cache
def _is_installed(place: Path) -> bool:
    """Whether pip has put it there, as with `--target`."""
    records = []
    with suppress(OSError):
        records = list(place.parent.glob("*.dist-info/RECORD"))
    for record in records:
        lines = record.read_text(errors="replace").splitlines()
        if any(line.startswith((f"{place.name}/", f"{place.name},")) for line in lines):
            return True
    return False


def is_users_module(module: ModuleType) -> bool:
    members = vars(module)
    if file := members.get("__file__") or next(iter(members.get("__path__", ())), None):
        return members.get("__name__") == "__main__" or is_users_file(file)
    top = members.get("__name__", "").partition(".")[0]
    if top in sys.stdlib_module_names:
        return False
    # Compiled libraries make submodules that have no file.
    parent = sys.modules.get(top)
    return parent is None or parent is module or is_users_module(parent)


def is_users(name: object) -> bool:
    """Whether the module of this name is the user's. One that was never registered is."""
    if not isinstance(name, str):
        return False
    module = sys.modules.get(name) or sys.modules.get(name.partition(".")[0])
    return module is None or is_users_module(module)


def is_built_in(value: object) -> bool:
    """Whether its class is one of smo-pyro's."""
    return type(value).__module__.partition(".")[0] == PACKAGE
