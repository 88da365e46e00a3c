"""The rows of a lab's table: their settings, their results, and how each trial stands."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from smo_pyro.process.setting import Setting, Value
from smo_pyro.study_file.trials_table import files_in, settings_in
from smo_pyro.support.errors import InputError
from smo_pyro.support.tables import FAILED, Table, read_table

FILE, STATUS = "file", "status"
SAYS_FAILED = re.compile(r"fail(ed|ure)?\b.*", re.I)


class LabRows(NamedTuple):
    table: Table
    settings: list[dict[str, Value]]
    measured: np.ndarray
    """(rows, properties), with NaN for a gap."""
    files: list[Path | None]
    is_failed: np.ndarray
    is_running: np.ndarray


def read_lab_rows(
    path: Path, settings: Mapping[str, Setting], names: Sequence[str], units: Mapping[str, str]
) -> LabRows:
    """A table that does not exist has no rows. `names` are the properties that it may hold."""
    known = [*settings, *names, FILE, STATUS]
    table = Table(path, ",", [], [])
    if path.exists():
        all_units = {name: one.unit for name, one in settings.items()} | dict(units)
        stated = {name: unit for name, unit in all_units.items() if unit}
        table = read_table(path, list(dict.fromkeys(known)), units=stated, empty_ok=True)
    measured = np.full((len(table.rows), len(names)), np.nan)
    if not table.rows:
        return LabRows(table, [], measured, [], np.zeros(0, bool), np.zeros(0, bool))
    table.warn_of_unread(known)
    for column, name in enumerate(names):
        if name in table.columns:
            measured[:, column] = np.array(table.numbers(name, missing_ok=True), float)
    files = files_in(table)
    has_result = np.isfinite(measured).any(1) | [file is not None for file in files]
    results = [name for name in (*names, FILE) if name in table.columns]
    is_failed = _marked(table, results, SAYS_FAILED)
    # A word such as n/a is a gap beside a result, and a failure where there is none.
    is_failed |= _marked(table, results, FAILED) & ~has_result
    if STATUS in table.columns and STATUS not in (*settings, *names):
        is_failed |= _marked(table, [STATUS], SAYS_FAILED)
    rows = settings_in(table, settings)
    _check_fixed(table, settings, rows)
    return LabRows(table, rows, measured, files, is_failed, ~has_result & ~is_failed)


def _marked(table: Table, columns: Sequence[str], mark: re.Pattern[str]) -> np.ndarray:
    """(rows,) bool: whether any of these columns has the mark."""
    found = np.zeros(len(table.rows), bool)
    for name in columns:
        found |= [mark.fullmatch(cell) is not None for cell in table.texts(name)]
    return found


def _check_fixed(
    table: Table, settings: Mapping[str, Setting], rows: Sequence[Mapping[str, Value]]
) -> None:
    """The emulator does not see a fixed setting, so it would take its effect for scatter."""
    for name, setting in settings.items():
        if setting.low < setting.high:
            continue
        for index, row in enumerate(rows):
            if row[name] != setting.value_at(0):
                raise InputError(
                    f"{table.place(index)}: {name} is {row[name]}, but the study fixes it at "
                    f"{setting.value_at(0)}. Give it a range; a constraint such as "
                    f'"{name} == {setting.value_at(0)}" then holds it in the next trials'
                )
