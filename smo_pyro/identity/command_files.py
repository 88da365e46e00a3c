"""The files that an external program depends on, as far as its arguments show."""

import ast
import hashlib
import os
import re
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from smo_pyro.identity.code import OWN_FILES, Own
from smo_pyro.identity.syntax import parsed, syntax_digest

LOG_SUFFIXES = (".log", ".err")
OUTPUT_OPTION = re.compile(r"[12]?>>?|-o|--?([\w-]*[-_])?(log|out|output)([-_]?(file|path|to))?")
SCRIPTS_OF_FORMAT_1 = (".py", ".sh", ".jl", ".m", ".r", ".pl")
HASH_COMMENTS = (".sh", ".jl", ".r", ".pl")


def command_files(arguments: Sequence[str], folder: Path) -> Own:
    """A digest of each file among `arguments`, and of the modules that its Python files import."""
    digests: dict[str, str] = {}
    for name in _names(arguments):
        with suppress(OSError, ValueError):  # most arguments are no file
            if (path := folder / name).suffix not in LOG_SUFFIXES and path.stat().st_size:
                _add(digests, name, path, path.parent)
    own = Own({OWN_FILES: digests})
    scripts = [folder / a for a in arguments if a.lower().endswith(SCRIPTS_OF_FORMAT_1)]
    own.in_format_1 = lambda: [{s.name: _bytes_digest(s) for s in scripts if s.is_file()}]
    return own


def _names(arguments: Sequence[str]) -> Iterator[str]:
    words = []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        words.append(argument)
        if before == "-c":  # a shell's command line
            with suppress(ValueError):
                words += shlex.split(argument)
    for before, word in zip(["", *words], words, strict=False):
        option, _, value = word.rpartition("=")
        if before == "-m":
            stem = word.replace(".", os.sep)
            yield from (f"{stem}.py", f"{stem}{os.sep}__main__.py")
        if not OUTPUT_OPTION.fullmatch(option or before):
            yield from dict.fromkeys([word, value.removeprefix("@")])


def _add(digests: dict[str, str], name: str, path: Path, root: Path) -> None:
    if name in digests or not path.is_file() or path.samefile(sys.executable):
        return
    if path.suffix == ".py":
        with suppress(SyntaxError, ValueError):
            tree = parsed(path.read_bytes())
            digests[name] = syntax_digest(tree)
            for module in _imported_files(tree, path.parent, root):
                relative = Path(name).parent / os.path.relpath(module, path.parent)
                _add(digests, os.path.normpath(relative), module, root)
            return
    if path.suffix.lower() in HASH_COMMENTS:
        lines = [line.rstrip() for line in path.read_bytes().splitlines()]
        # "#!", "#=" and "#SBATCH" are more than comments.
        kept = [line for line in lines if not re.fullmatch(rb"\s*(#(\s.*)?)?", line)]
        digests[name] = hashlib.sha256(b"\n".join(kept)).hexdigest()[:16]
    else:
        digests[name] = _bytes_digest(path)


def _imported_files(tree: ast.Module, folder: Path, root: Path) -> Iterator[Path]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            start, names = root, [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = [root, folder, *folder.parents][min(node.level, len(folder.parts))]
            names = [f"{node.module or ''}.{alias.name}".lstrip(".") for alias in node.names]
        else:
            continue
        for name in names:
            place = start
            for part in name.split("."):
                place /= part
                yield from (place.with_name(f"{part}.py"), place / "__init__.py")


def _bytes_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
