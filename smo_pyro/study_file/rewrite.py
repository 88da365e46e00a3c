"""Writes a [process] table into a study file, and leaves the rest of the file as it is."""

import json
import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from smo_pyro.study_file.syntax import parse_toml
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import Location, atomic_write, read_text

WIDTH = 100
FITTED = "Fitted by `smo-pyro fit"
_HEADER = re.compile(r"""\s*\[\[?\s*["']?([^\s.\]\["',]+)["']?\s*(\.[^\]]*)?\]\]?\s*(#.*)?""")


def with_process(path: Location, table: str) -> str:
    """The text of the study file, if there is one, with this [process] in place of its own."""
    text = read_text(path) if Path(path).is_file() else ""
    try:
        kept = {key: value for key, value in parse_toml(text).items() if key != "process"}
    except InputError as error:
        raise InputError(
            f"{path} would be lost, so mend it or write to another file: {error}"
        ) from None
    sections = _sections(text)
    others = [lines for name, lines in sections if name != "process"]
    place = next((i for i, (name, _) in enumerate(sections) if name == "process"), 1)
    parts = ["\n".join(lines).strip("\n") for lines in others]
    parts.insert(place, table.strip("\n"))
    merged = "\n\n".join(part for part in parts if part) + "\n"
    try:
        is_whole = _same(parse_toml(merged), kept | parse_toml(table))
    except InputError:
        is_whole = False
    if not is_whole:
        raise InputError(
            f"part of {path} would be lost, since its process is not a plain [process] table; "
            "remove the process, or write to another file"
        )
    return merged


def write_process(path: Location, table: str) -> None:
    """Put this [process] table into the study file, which is made if need be."""
    text = with_process(path, table)
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _same(left: Mapping[str, object], right: Mapping[str, object]) -> bool:
    """As text, since nan differs from itself."""
    return len({json.dumps(side, sort_keys=True, default=str) for side in (left, right)}) == 1


def _sections(text: str) -> list[tuple[str, list[str]]]:
    """The lines above all tables, then each table's first name and its lines.

    Comments that end a [process] table belong to what follows. An earlier fit's notes are dropped.
    """
    text = re.sub(rf"\A# {FITTED}.*\n(#.*\n)*", "", text)
    sections: list[tuple[str, list[str]]] = [("", [])]
    for line in text.split("\n"):
        if header := _HEADER.fullmatch(line):
            name, lines = sections[-1]
            comments: list[str] = []
            while name == "process" and lines[-1].lstrip().startswith("#"):
                comments.insert(0, lines.pop())
            sections.append((header[1], comments))
        sections[-1][1].append(line)
    return sections


def comments(notes: Iterable[str]) -> list[str]:
    """Sentences as lines of comment."""
    printable = ("".join(c if c.isprintable() else " " for c in note) for note in notes)
    return [f"# {line}" for note in printable for line in textwrap.wrap(note, WIDTH - 2)]


def entry(key: str, value: object, comment: str = "") -> str:
    """`key = value` in TOML, for text, numbers and lists of them. Long lists take several lines."""
    name = key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _value(key)
    line = f"{name} = {_value(value)}"
    if len(line) > WIDTH and isinstance(value, Sequence) and not isinstance(value, str):
        items = [_value(item) + "," for item in value]
        if all(isinstance(item, float) for item in value):
            items = textwrap.wrap(" ".join(items), WIDTH - 4, break_on_hyphens=False)
        line = "\n    ".join([f"{name} = [", *items]) + "\n]"
    return "  ".join([line, *comments([comment])[:1]])


def inline(table: Mapping[str, object]) -> str:
    return "{ " + ", ".join(f"{key} = {_value(value)}" for key, value in table.items()) + " }"


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return inline(value)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
