"""The rows of a table of trials: their settings, and the files of their pictures."""

import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path

from smo_pyro.process.setting import Setting, Value, number_of, value_of
from smo_pyro.study_file.named_files import NamedFiles
from smo_pyro.support.errors import InputError, within
from smo_pyro.support.tables import FAILED, NOT_YET, Table

TRUTH = dict.fromkeys(["yes", "y", "on", "1"], True) | dict.fromkeys(["no", "n", "off", "0"], False)


def settings_in(table: Table, settings: Mapping[str, Setting]) -> list[dict[str, Value]]:
    """Each row's settings, which may lie beyond their ranges. A fixed one needs no column."""
    columns = {}
    for name, setting in settings.items():
        if setting.low == setting.high and name not in table.columns:
            columns[name] = [setting.value_at(0)] * len(table.rows)
        else:
            columns[name] = _values(table, name, setting)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def files_in(table: Table) -> list[Path | None]:
    """The file or folder that each row names, if any, starting from the table's folder."""
    if "file" not in table.columns:
        return [None] * len(table.rows)
    beside = NamedFiles(Path(table.path).parent)
    lines: dict[Path, int] = {}
    files: list[Path | None] = []
    for index, (line, name) in enumerate(zip(table.lines, table.texts("file"), strict=True)):
        file = beside.path(name)
        if name and file.exists():
            if (first := lines.setdefault(file.resolve(), line)) != line:
                raise InputError(
                    f"{table.path}: lines {first} and {line} both name {name}; keep one"
                )
            files.append(file)
        elif NOT_YET.fullmatch(name) or FAILED.fullmatch(name):
            files.append(None)
        else:
            raise InputError(
                f"{table.place(index)}: {file} does not exist; name files from the table's folder"
            )
    return files


def _values(table: Table, name: str, setting: Setting) -> list[Value]:
    given: Sequence[Value | None] = table.texts(name)
    if all(type(option) in (int, float) for option in setting.options):
        given = table.numbers(name)
    values = []
    for index, value in enumerate(given):
        assert value is not None
        with within(f"{table.place(index)}: {name}"):
            number = number_of(setting, _option(value, setting.options))
        # A trial may have been run between the steps.
        is_listed = setting.options or (setting.whole and number == round(number))
        values.append(value_of(setting, number) if is_listed else number)
    return values


def _option(value: Value, options: Sequence[Value]) -> Value:
    """The option that a cell spells, in any case; or else the cell itself."""
    if value in options or not isinstance(value, str):
        return value
    word = plain_text(value)
    for option in options:
        if word == plain_text(str(option)) or TRUTH.get(word) is option:
            return option
    return value


def plain_text(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).lstrip("'").casefold().split())
