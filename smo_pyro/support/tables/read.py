"""A file in, a table out."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from smo_pyro.support.errors import InputError, nearest, within
from smo_pyro.support.files import Location, read_text
from smo_pyro.support.notices import ROUTINE
from smo_pyro.support.tables.layout import HEADER_WITHIN, best_header, table_under
from smo_pyro.support.tables.numbers import FAILED, NOT_YET, is_number, written
from smo_pyro.support.tables.sheet import Sheet, filled
from smo_pyro.support.tables.table import Table
from smo_pyro.support.tables.text import DELIMITERS, cut
from smo_pyro.support.tables.workbook import is_workbook, read_sheets
from smo_pyro.support.units import same_unit

logger = logging.getLogger(__name__)


def read_table(
    path: Location,
    known: Sequence[str],
    *,
    units: Mapping[str, str] | None = None,
    header_optional: bool = False,
    empty_ok: bool = False,
) -> Table:
    """The table, in a text or a workbook, whose header has some of the `known` names.

    Args:
        path: The file.
        known: Names, which the header may have in any case and spacing, and with a unit.
        units: Those that the study has for them. A column that states another is refused.
        header_optional: Whether a table of bare numbers has just those columns, in that order.
        empty_ok: Whether the table may have no rows.
    """
    expected = units or {}
    if is_workbook(path):
        sheets = read_sheets(path)
        sheet, header = _chosen(path, sheets, known, expected, header_optional)
        _check_other_sheets(path, sheets, sheet, known, expected)
    else:
        lines = read_text(path, any_code_page=True).split("\n")
        if empty_ok and not any(map(str.strip, lines)):
            return Table(path, ",", list(known), [])
        top = [line for line in lines if line.strip(" \t,;")][: 2 * HEADER_WITHIN]
        with within(path):
            sheets = [cut(top, delimiter) for delimiter in DELIMITERS]
        sheet, header = _chosen(path, sheets, known, expected, header_optional)
        with within(path):
            sheet = cut(lines, sheet.delimiter)
    for line in sheet.stray_quotes:
        logger.warning("%s, line %d: a quotation mark is left open; it is ignored", path, line)
    table = _with_units_of_cells(table_under(header, sheet, str(path), known, expected))
    if not table.rows and not empty_ok:
        raise InputError(f"{path} has no rows below its header; give one row for each sample")
    if units is not None:
        _check_units(table, known, units)
    return table


def read_samples(
    path: Path, known: Sequence[str], exactly: bool, units: Mapping[str, str] | None = None
) -> dict[str, list[float]]:
    """The columns whose headers are among `known`.

    With `exactly`, all of those must be there and others are ignored; a table with no header
    then has them in that order.
    """
    table = read_table(path, known, units=units, header_optional=exactly)
    if not exactly:
        for name in filled(table.header[index] for index in table.unread(known)):
            raise InputError(
                f"{path} has a column {name!r}, which is no property ({nearest(name, known)}); "
                "rename it, or list the columns to use in `names`"
            )
        table.warn_of_unread(known)
    names = [name for name in known if exactly or name in table.header]
    used = replace(table.only(names), trust_points=True)
    return {name: [value for value in used.numbers(name) if value is not None] for name in names}


def _chosen(
    path: Location,
    sheets: list[Sheet],
    known: Sequence[str],
    units: Mapping[str, str],
    header_optional: bool,
) -> tuple[Sheet, list[str]]:
    """The sheet with the best header, and that header."""
    found = [(sheet, header) for sheet in sheets if (header := best_header(sheet, known, units))]
    if found:
        sheet, header = max(found, key=lambda pair: pair[1][:-1])
        return sheet, header.cells
    for sheet in sheets:
        first = filled(sheet.rows[0].cells) if sheet.rows else []
        if header_optional and len(first) == len(known) and all(map(is_number, first)):
            return sheet, list(known)
    raise InputError(
        f"{path} has no header that names a column to read; start it with a row such as "
        f"{','.join(known[:3])}"
    )


def _check_other_sheets(
    path: Location,
    sheets: list[Sheet],
    chosen: Sheet,
    known: Sequence[str],
    units: Mapping[str, str],
) -> None:
    best = best_header(chosen, known, units)
    for sheet in sheets:
        if sheet is chosen or not any(is_number(cell) for row in sheet.rows for cell in row.cells):
            continue
        header = best_header(sheet, known, units)
        if header and best and header.known_names >= best.known_names:
            raise InputError(
                f"{path} has such a table in both sheets {chosen.name!r} and {sheet.name!r}; put "
                "all rows in one sheet, and remove the other"
            )
        logger.warning(
            "%s: the sheet %r is read, and %r is not", path, chosen.name, sheet.name, extra=ROUTINE
        )


def _with_units_of_cells(table: Table) -> Table:
    """A column such as "650 °C", "700 °C" has that unit."""
    units = dict(table.units)
    for index, name in enumerate(table.header):
        cells = [row.cells[index] for row in table.rows]
        numbers = (
            written(c) for c in cells if not NOT_YET.fullmatch(c) and not FAILED.fullmatch(c)
        )
        first = next(numbers, None)
        if first and first.unit and all(one and one.unit for one in numbers):
            units.setdefault(name, first.unit)
    return replace(table, units=units)


def _check_units(table: Table, known: Sequence[str], expected: Mapping[str, str]) -> None:
    for name in known:
        given, wanted = table.units.get(name, ""), expected.get(name, "")
        if given and wanted and not same_unit(given, wanted):
            raise InputError(
                f"{table.path} gives {name} in {given}, but the study has it in {wanted}; convert "
                "the column, or if they are one unit, spell them alike"
            )
        if "%" in given and not wanted:
            logger.warning(
                "%s gives %s in %s, and the study names no unit for it: 35 %% is read as 35, not "
                "as 0.35",
                table.path,
                name,
                given,
            )
