"""A table of trials: the files of their pictures, and the settings at which they were made."""

import logging
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from smo_pyro.process.setting import Setting, Value, number_of, value_of
from smo_pyro.study_file.named_files import NamedFiles
from smo_pyro.support.errors import InputError, within
from smo_pyro.support.files import Location
from smo_pyro.support.tables import FAILED, NOT_YET, NUMBER, Table, read_table

logger = logging.getLogger(__name__)

LOG_RATIO = 5  # a setting whose values span more than this factor moves on a logarithmic scale
MOST_SETTINGS, MOST_TRIALS = 30, 500
TRUE, FALSE = ("true", "yes", "y", "on", "1"), ("false", "no", "n", "off", "0")


class TrialsTable(NamedTuple):
    """The settings that vary, and the files that were made at each combination of their values."""

    settings: dict[str, Setting]
    files: dict[tuple[float, ...], list[Path]]


def read_trials(path: Location) -> TrialsTable:
    """The table has the column `file`, and one for each setting, headed "name" or "name (unit)"."""
    table = read_table(path, ["file"])
    files = _files(table)
    settings, columns = {}, []
    for name, values in _numbers(table).items():
        unit = table.units.get(name, "")
        low, high = min(values), max(values)
        if low == high:
            logger.info("%s: %s is %g in every row, so it cannot be designed", path, name, low)
            continue
        settings[name] = Setting(low, high, unit, log=0 < LOG_RATIO * low < high)
        columns.append(values)
    if not 0 < len(settings) <= MOST_SETTINGS:
        raise InputError(
            f"{path} has {len(settings)} settings that vary; beside the column `file`, give from "
            f"1 to {MOST_SETTINGS} columns of numbers"
        )
    trials: dict[tuple[float, ...], list[Path]] = {}
    for file, row in zip(files, zip(*columns, strict=True), strict=True):
        trials.setdefault(row, []).append(file)
    if not (fewest := len(settings) + 3) <= len(trials) <= MOST_TRIALS:
        raise InputError(
            f"{path} has {len(trials)} different trials of {', '.join(settings)}; give from "
            f"{fewest} to {MOST_TRIALS}, and best six or more for each setting"
        )
    return TrialsTable(settings, trials)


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
    word = _plain(value)
    for option in options:
        if isinstance(option, bool):
            spellings = TRUE if option else FALSE
        else:
            spellings = (_plain(str(option)),)
        if word in spellings:
            return option
    return value


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).lstrip("'").casefold().split())


def _files(table: Table) -> list[Path]:
    files = files_in(table)
    if None in files:
        raise InputError(f"{table.place(files.index(None))}: file is empty; name a picture")
    return [file for file in files if file is not None]


def _numbers(table: Table) -> dict[str, list[float]]:
    """The columns that hold numbers. Text is refused, since it may be a setting that matters."""
    names = [name for name in table.columns if name != "file" and any(table.texts(name))]
    for name in names:
        cells = table.texts(name)
        if not any(NUMBER.match(cell) for cell in cells):
            raise InputError(
                f"{table.path}: the column {name!r} holds text, but settings must be numbers; "
                "remove it if it is a note, or fit the rows of each choice by themselves"
            )
    used = table.only(names)
    return {name: [value for value in used.numbers(name) if value is not None] for name in names}
