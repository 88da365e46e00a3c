"""The settings of a process that nobody has described, as its table of trials shows them."""

import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from smo_pyro.process.setting import Setting, Value
from smo_pyro.process.totals import Shares, constant_totals
from smo_pyro.study_file.trials_table import files_in, plain_text, settings_in
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import Location
from smo_pyro.support.outliers import wild
from smo_pyro.support.tables import Table, is_a_label, read_table
from smo_pyro.support.tables.numbers import written

logger = logging.getLogger(__name__)

LOG_RATIO = 5  # a setting whose values span more than this factor moves on a logarithmic scale
MOST_SETTINGS, MOST_OPTIONS, MOST_TRIALS = 30, 12, 500
_PIXEL_SIZE = re.compile(r"(pixel|voxel)[ _-]?size", re.IGNORECASE)
_PLANE = re.compile("plane", re.IGNORECASE)
_DATE = re.compile(r"\d{1,4}([-./])\d{1,2}\1\d{1,4}([ T].*)?")


class Details(NamedTuple):
    """What a row says of its pictures themselves, as text."""

    pixel_size: str | None
    plane: str | None


class TrialsTable(NamedTuple):
    """The settings that vary, and the files that were made at each combination of their values."""

    settings: dict[str, Setting]
    shares: list[Shares]
    files: dict[tuple[Value, ...], list[Path]]
    details: dict[Path, Details]


def read_trials(path: Location) -> TrialsTable:
    """The table has the column `file`, and one for each setting, of numbers or of a few texts."""
    table, files = _with_pictures(read_table(path, ["file"]))
    for index in table.unread(table.columns):
        raise InputError(f"{path}: column {index + 1} holds numbers, but has no name; give it one")
    size, plane = (_column_for(table, kind) for kind in (_PIXEL_SIZE, _PLANE))
    planes = [text or None for text in table.texts(plane)] if plane else [None] * len(files)
    details = dict(zip(files, map(Details, _pixel_sizes(table, size), planes), strict=True))
    names = [name for name in table.columns if name not in ("file", size, plane)]
    names = [name for name in names if _is_a_setting(table, name)]
    table = table.only(names)
    settings = {}
    for name in names:
        setting = _setting(table, name)
        if setting.low < setting.high:
            settings[name] = setting
        else:
            logger.info("%s: %s is the same in every row, so it cannot be designed", path, name)
    if not 0 < len(settings) <= MOST_SETTINGS:
        raise InputError(
            f"{path} has {len(settings)} settings that vary; beside the column `file`, give from "
            f"1 to {MOST_SETTINGS} columns of numbers or of options"
        )
    trials: dict[tuple[Value, ...], list[Path]] = {}
    for file, row in zip(files, settings_in(table, settings), strict=True):
        trials.setdefault(tuple(row.values()), []).append(file)
    if not (fewest := len(settings) + 3) <= len(trials) <= MOST_TRIALS:
        raise InputError(
            f"{path} has {len(trials)} different trials of {', '.join(settings)}; give from "
            f"{fewest} to {MOST_TRIALS}, and best six or more for each setting"
        )
    columns = zip(settings, zip(*trials, strict=True), strict=True)
    shares = constant_totals({name: one for name, one in columns if not settings[name].options})
    for group in shares:
        together = " + ".join(group.names)
        logger.info("%s: %s is %g in every row, and will stay so", path, together, group.total)
    return TrialsTable(settings, shares, trials, details)


def _column_for(table: Table, kind: re.Pattern[str]) -> str | None:
    return next((name for name in table.columns if kind.fullmatch(name)), None)


def _pixel_sizes(table: Table, name: str | None) -> list[str | None]:
    """Each with its unit, which may stand in the cell or in the header."""
    if name is None:
        return [None] * len(table.rows)
    cells, unit = table.texts(name), table.units.get(name, "")
    sizes: list[str | None] = []
    for index, cell in enumerate(cells):
        number = written(cell)
        if cell and number is None:
            raise InputError(f"{table.place(index)}: {name} is {cell!r}; give a length, as 0.5 um")
        # No pixel size has a thousands mark, so a comma is the decimal one.
        sizes.append(number and cell.replace(",", ".") + ("" if number.unit else unit))
    return sizes


def _with_pictures(table: Table) -> tuple[Table, list[Path]]:
    """The rows that name a file, and those files."""
    files = files_in(table)
    for index, file in enumerate(files):
        if file is None:
            logger.warning("%s is left out, since it names no picture", table.place(index))
    rows = [row for row, file in zip(table.rows, files, strict=True) if file is not None]
    return replace(table, rows=rows), [file for file in files if file is not None]


def _is_a_setting(table: Table, name: str) -> bool:
    cells = table.texts(name)
    if not any(cells):
        return False
    if is_a_label(name) or any(map(_DATE.fullmatch, cells)):
        reason = "it seems to label the rows; if it is a setting, rename it"
    elif _holds_numbers(cells):
        return True
    elif not all(cells):
        reason = "it holds text with gaps; if it is a choice, fill them"
    elif len(set(map(plain_text, cells))) > min(MOST_OPTIONS, max(1, len(cells) // 2)):
        reason = "it holds too many different texts to be a choice"
    else:
        return True
    logger.warning("%s: the column %r is left out, since %s", table.path, name, reason)
    return False


def _holds_numbers(cells: list[str]) -> bool:
    """One slip does not make a column a choice, and grades such as 316L and 304H are one."""
    numbers = [number for number in map(written, cells) if number is not None]
    plain = sum(not number.unit for number in numbers)
    share_a_unit = len(numbers) == len(cells) and len({number.unit for number in numbers}) == 1
    return share_a_unit or 2 * plain >= sum(map(bool, cells))


def _setting(table: Table, name: str) -> Setting:
    cells = table.texts(name)
    if not _holds_numbers(cells):
        spellings = {plain_text(cell): cell for cell in reversed(cells)}
        return Setting(options=tuple(sorted(spellings.values())))
    values = np.array(table.numbers(name), float)
    for index in np.flatnonzero(wild(values)).tolist():
        place, cell = table.place(index), cells[index]
        logger.warning("%s: %s = %s is far from all others; check it", place, name, cell)
    low, high = float(values.min()), float(values.max())
    return Setting(low, high, table.units.get(name, ""), log=0 < LOG_RATIO * low < high)
