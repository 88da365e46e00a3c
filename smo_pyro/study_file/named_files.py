"""The files that a study names, and the Python objects written as "file.py:name"."""

import ast
import hashlib
import importlib
import itertools
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from smo_pyro.identity.origin import FILE_MODULE
from smo_pyro.identity.syntax import parsed, syntax_digest
from smo_pyro.labels.workers.pickling import run_file
from smo_pyro.support.errors import InputError, nearest, within
from smo_pyro.support.files import read_text

_module_numbers = itertools.count()


def is_reference(value: object) -> bool:
    return isinstance(value, str) and (":" in value or value.endswith(".py"))


class NamedFiles:
    """Finds files beside a study. Each Python file runs once, and only when it is needed."""

    def __init__(self, folder: Path, expected: Mapping[str, str] | None = None) -> None:
        self.folder, self._expected = folder, expected or {}
        self.digests: dict[str, str] = {}
        self._modules: dict[Path, ModuleType] = {}

    def path(self, name: str) -> Path:
        if "\0" in name:
            raise InputError(f"{name!r} is not a file name")
        given = Path(name.replace("\\", "/"))
        return self.folder / (given.expanduser() if name.startswith("~/") else given)

    def check(self, key: str, reference: str) -> None:
        """All that can be told about a reference without running it."""
        with within(key):
            file, name = _split(reference)
            if file.endswith(".py"):
                defined = _defined_names(self._tree(file))
                if "*" not in defined and name.partition(".")[0] not in defined:
                    raise InputError(
                        f"{file} defines no {name!r}; {nearest(name, sorted(defined))}"
                    )

    def load(self, key: str, reference: str) -> Any:
        self.check(key, reference)
        file, name = _split(reference)
        with within(key), users_code(file):
            found: Any = self._module(file)
            for part in name.split("."):
                found = getattr(found, part)
            return found

    def _tree(self, file: str) -> ast.Module:
        text = read_text(self.path(file))
        try:
            tree = parsed(text)
        except SyntaxError as error:
            raise InputError(f"{file}, line {error.lineno}: {error.msg}") from None
        self.digests[file] = digest = syntax_digest(tree)
        in_format_1 = hashlib.sha256(text.encode()).hexdigest()[:16]
        if self._expected.get(file, digest) not in (digest, in_format_1):
            raise InputError(
                f"{self.path(file)} has changed since the run; restore it, or repeat `run`, "
                "which accepts a change that leaves the study as it was"
            )
        return tree

    def _module(self, file: str) -> ModuleType:
        if not file.endswith(".py"):
            return importlib.import_module(file)
        path = self.path(file).resolve()
        if path not in self._modules:
            if str(path.parent) not in sys.path:
                sys.path.append(str(path.parent))  # for the files that it imports
            self._modules[path] = run_file(f"{FILE_MODULE}{next(_module_numbers)}", path)
        return self._modules[path]


@contextmanager
def users_code(what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if Path(frame.filename).name == Path(what).name]
        place = f"{what}, line {lines[-1]}" if lines else what
        raise InputError(f"{place}: {type(error).__name__}: {error}") from error


def _split(reference: str) -> tuple[str, str]:
    file, _, name = (part.strip() for part in reference.rpartition(":"))
    if not file or not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f'{reference!r} names no Python object; write "file.py:name"')
    return file, name


def _defined_names(tree: ast.Module) -> set[str]:
    names, nodes = set(), list[ast.AST](tree.body)
    while nodes:
        match node := nodes.pop():
            case ast.FunctionDef() | ast.ClassDef():
                names.add(node.name)
            case ast.Name(ctx=ast.Store()):
                names.add(node.id)
            case ast.alias():
                names.add(node.asname or node.name.partition(".")[0])
            case _:
                nodes += ast.iter_child_nodes(node)
    return names
