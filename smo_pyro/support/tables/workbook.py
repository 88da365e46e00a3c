"""The sheets of an .xlsx workbook."""

import io
import warnings
import zipfile
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

from smo_pyro.support.errors import InputError
from smo_pyro.support.files import MAX_TEXT_BYTES, Location
from smo_pyro.support.tables.numbers import Exact
from smo_pyro.support.tables.sheet import Row, Sheet, tidied

if TYPE_CHECKING:
    from openpyxl.cell.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

# How .xlsx and .ods files begin, and how .xls files and those with a password do.
SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_workbook(path: Location) -> bool:
    if not Path(path).is_file():  # a pipe can be read only once
        return False
    try:
        with Path(path).open("rb") as file:
            return file.read(4) in SIGNATURES
    except OSError:
        return False


def read_sheets(path: Location) -> list[Sheet]:
    from openpyxl import load_workbook  # slow to import

    try:
        with zipfile.ZipFile(path) as archive:
            parts = [part for part in archive.infolist() if part.filename.endswith(".xml")]
        if sum(part.file_size for part in parts) > MAX_TEXT_BYTES:
            raise ValueError(f"it unpacks to over {MAX_TEXT_BYTES >> 20} MB")
        data = Path(path).read_bytes()
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            values = load_workbook(io.BytesIO(data), data_only=True).worksheets
            formulas = load_workbook(io.BytesIO(data)).worksheets
    except Exception as error:  # a damaged part raises whatever its parser meets
        raise InputError(
            f"{path} is not a workbook that can be read ({error}); save it as .xlsx without a "
            "password, or as .csv"
        ) from None
    return [_sheet(*pair) for pair in zip(values, formulas, strict=True)]


def _sheet(values: "Worksheet", formulas: "Worksheet") -> Sheet:
    texts: dict[int, dict[int, str]] = defaultdict(dict)
    # The public ways to iterate make a cell for every place up to the last that has a style.
    for (line, column), cell in values._cells.items():
        written = formulas.cell(line, column)
        if cell.value is not None:
            texts[line][column] = _text(cell)
        elif written.data_type == "f" and cell.data_type == "n":
            texts[line][column] = "=a formula that was never computed"
    # Settings that are merged down over several specimens belong to each of them.
    for merged in values.merged_cells.ranges:
        text = texts.get(merged.min_row, {}).get(merged.min_col, "")
        for line in texts.keys() & range(merged.min_row, merged.max_row + 1):
            texts[line][merged.min_col] = text
    width = max((max(row) for row in texts.values()), default=0)
    rows = [
        Row(line, [row.get(column, "") for column in range(1, width + 1)])
        for line, row in sorted(texts.items())
        if any(row.values())
    ]
    return Sheet(rows, name=values.title)


def _text(cell: "Cell") -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return tidied(str(value))
    # A format of 0% shows 0.35 as 35%, and one of 0"%" only adds the sign.
    number_format = cell.number_format
    if "%" in number_format and '%"' not in number_format and "\\%" not in number_format:
        return Exact(f"{100 * value:.15g}%")
    return Exact(repr(value))
