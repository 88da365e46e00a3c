"""A table of trials: the files of their pictures, and the settings at which they were made."""

import logging
import re
from pathlib import Path
from typing import NamedTuple

from smo_pyro.process.setting import Setting
from smo_pyro.study_file.named_files import NamedFiles
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import Location
from smo_pyro.support.tables import NUMBER, Row, Table, read_table

logger = logging.getLogger(__name__)

LOG_RATIO = 5  # a setting whose values span more than this factor moves on a logarithmic scale
MOST_SETTINGS, MOST_TRIALS = 30, 500
_WITH_UNIT = re.compile(r"(.*\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")


class TrialsTable(NamedTuple):
    """The settings that vary, and the files that were made at each combination of their values."""

    settings: dict[str, Setting]
    files: dict[tuple[float, ...], list[Path]]


def read_trials(path: Location) -> TrialsTable:
    """The table has the column `file`, and one for each setting, headed "name" or "name (unit)"."""
    table = read_table(path, ["file"])
    files = _files(table)
    settings, columns = {}, []
    for header, values in _numbers(table).items():
        name, unit = " ".join(header.split()), ""
        if parts := _WITH_UNIT.fullmatch(name):
            name, unit = parts[1], (parts[2] or parts[3] or "").strip()
        low, high = min(values), max(values)
        if name in settings:
            raise InputError(f"{path} has two columns for {name!r}; keep one")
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


def _files(table: Table) -> list[Path]:
    beside = NamedFiles(Path(table.path).parent)
    lines: dict[Path, int] = {}
    files = []
    for line, name in zip(table.lines, table.texts("file"), strict=True):
        file = beside.path(name)
        if not name or not file.exists():
            problem = f"{file} does not exist" if name else "file is empty"
            raise InputError(f"{table.path}, line {line}: {problem}; name files from its folder")
        if (first := lines.setdefault(file.resolve(), line)) != line:
            raise InputError(f"{table.path}: lines {first} and {line} both name {name}; keep one")
        files.append(file)
    return files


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
    # File names have no say in what the decimal mark is.
    cells_by_row = zip(*map(table.texts, names), strict=True)
    rows = [Row(line, list(row)) for line, row in zip(table.lines, cells_by_row, strict=False)]
    used = Table(table.path, table.delimiter, names, rows)
    return {name: [value for value in used.numbers(name) if value is not None] for name in names}
