"""TOML text -> tables, and mistakes in them -> one plain message."""

import re
import tomllib
from collections.abc import Collection, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from smo_pyro.support.errors import InputError, nearest

MOST_ACCENTED_KEYS = 200
TOP_LEVEL_KEYS = ("preset", "model", "guide", "uncertainty")


def parse_toml(text: str) -> dict[str, Any]:
    """Also takes keys with accents and without quotes, and the no-break spaces of pasted text."""
    lines = text.split("\n")
    for _ in range(MOST_ACCENTED_KEYS):
        try:
            return tomllib.loads("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            place = re.search(r"\(at line (\d+), column (\d+)\)", str(error))
            if place is None:
                raise InputError(f"this is not valid TOML: {error}") from None
            row, column = int(place[1]) - 1, int(place[2]) - 1
            if (mended := _mended(lines[row], column)) is None:
                line = lines[row].strip()
                raise InputError(f"this is not valid TOML: {error}: {line!r:.120}") from None
            lines[row] = mended
        except (RecursionError, ValueError):
            raise InputError("a value is too long or too deeply nested; simplify it") from None
    raise InputError("too many accents in keys, or no-break spaces; quote the keys, or retype it")


def _mended(line: str, column: int) -> str | None:
    if line[column : column + 1] == "\N{NO-BREAK SPACE}":
        return f"{line[:column]} {line[column + 1 :]}"
    for word in re.finditer(r"[\w\u0300-\u036f-]+(?=\s*[=.])", line):
        if word.start() <= column < word.end() and not line[column].isascii():
            return f'{line[: word.start()]}"{word[0]}"{line[word.end() :]}'
    return None


def chosen(key: str, value: object, options: Collection[str]) -> str:
    """The option that `value` spells, in any letter case."""

    def plain(text: object) -> str:
        return re.sub(r"[-_\s]", "", str(text)).lower()

    for option in options:
        if plain(option) == plain(value):
            return option
    raise InputError(f"{key} = {value!r} is unknown; {nearest(str(value), options)}")


def unknown_key(table: str, key: str, known: Collection[str]) -> InputError:
    mend = "put it above the first table" if key in TOP_LEVEL_KEYS else nearest(key, known)
    return InputError(f"unknown key {f'{table}.{key}'.lstrip('.')!r}; {mend}")


def whole_numbers(value: Any) -> Any:
    """Lets 64.0 and 1e3 stand for counts."""
    if isinstance(value, Mapping):
        return {key: whole_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [whole_numbers(item) for item in value]
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if is_whole else value


def validated[M: BaseModel](model: type[M], table: Mapping[str, Any]) -> M:
    try:
        return model.model_validate(table, strict=True)
    except ValidationError as failure:
        # A misspelt key also makes the right one go missing.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    path = [part for part in error["loc"] if isinstance(part, str)]
    key, given = ".".join(path), error["input"]
    match error["type"]:
        case "extra_forbidden":
            raise unknown_key(
                ".".join(path[:-1]), path[-1], _model_at(model, path[:-1]).model_fields
            )
        case "missing":
            raise InputError(f"{key} is missing; add it")
        case "value_error":
            raise InputError(f"{key}: {error['ctx']['error']}".lstrip(": "))
        case "model_type" | "dict_type":
            raise InputError(f"{key} is {given!r:.80}; it should be a table, such as [{key}]")
    if isinstance(given, str) and re.fullmatch(r"[-+.\de]*\d|true|false", given.strip(), re.I):
        raise InputError(f"{key} is {given!r:.80}, which is text; write it without quotes")
    verb = "holds" if isinstance(error["loc"][-1], int) else "is"
    raise InputError(f"{key} {verb} {given!r:.80}; {re.sub(r'^\w+', 'it', error['msg'])}")


def _model_at(model: Any, path: list[str]) -> Any:
    for name in path:
        annotation = model.model_fields[name].annotation
        model = next(iter(get_args(annotation)), annotation)  # of `Table | None`
    return model
