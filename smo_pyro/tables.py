"""A table of measured properties, as people and spreadsheets save it."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from smo_pyro.errors import InputError, nearest
from smo_pyro.files import read_text

DELIMITERS = ("\t", ";", ",", "|", " ")
HEADER_WITHIN = 50  # lines
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|median|std|stdev|min|max)\W*", re.I)


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_samples(path: Path, known: Sequence[str], exactly: bool) -> dict[str, list[float]]:
    """The columns whose headers are among `known`.

    With `exactly`, all of those must be there and others are ignored; a table with no header
    then has them in that order.
    """
    delimiter, header, rows = _layout(path, read_text(path), known, exactly)
    columns = {name: i for i, cell in enumerate(header) if (name := _name(cell, known))}
    for name in known:
        if (count := [_name(cell, known) for cell in header].count(name)) > 1:
            raise InputError(f"{path} has {count} columns named {name!r}; keep one")
        if exactly and not count:
            raise InputError(f"{path} has no column {name!r}; {nearest(name, header)}")
    if not rows:
        raise InputError(f"{path} has no rows below its header; give one row for each sample")
    for row in rows:
        if len(row.cells) > len(header):
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} values for {len(header)} columns; "
                "with decimal commas, separate the columns by semicolons"
            )
        if word := next(filter(SUMMARY.fullmatch, row.cells), None):
            raise InputError(f"{path}, line {row.line}: {word!r} is no sample; remove that row")
        row.cells.extend([""] * (len(header) - len(row.cells)))
    for index, cell in enumerate(header):
        numeric = any(NUMBER.fullmatch(row.cells[index]) for row in rows)
        if cell and numeric and not exactly and index not in columns.values():
            raise InputError(
                f"{path} has a column {cell!r}, which is no property ({nearest(cell, known)}); "
                "rename it, or list the columns to use in `names`"
            )
    _check_marks(path, delimiter, [(r.line, r.cells[i]) for r in rows for i in columns.values()])
    return {
        name: [_number(path, row, columns[name], name) for row in rows]
        for name in known
        if name in columns
    }


def _layout(
    path: Path, text: str, known: Sequence[str], exactly: bool
) -> tuple[str, list[str], list[Row]]:
    """The delimiter, header and rows under which a header names the most properties."""
    top = "\n".join(text.lstrip("\n").split("\n", HEADER_WITHIN)[:HEADER_WITHIN])
    heads = {delimiter: _rows(path, top, delimiter) for delimiter in DELIMITERS}
    # A title that mentions the properties is no header: numbers do not follow it.
    ranked = [
        ((any(map(NUMBER.fullmatch, below.cells)), named), delimiter, index)
        for delimiter, rows in heads.items()
        for index, (row, below) in enumerate(zip(rows, [*rows[1:], Row(0, [])], strict=False))
        if (named := len({_name(cell, known) for cell in row.cells} - {None}))
    ]
    if ranked:
        _, delimiter, index = max(ranked, key=lambda entry: entry[0])
        header, *rows = _rows(path, text, delimiter)[index:]
        if delimiter == " " and header.cells[0] == "#":  # as numpy.savetxt writes it
            del header.cells[0]
        return delimiter, header.cells, rows
    for delimiter, rows in heads.items():
        first = rows[0].cells if rows else []
        if exactly and len(first) == len(known) and all(map(NUMBER.fullmatch, first)):
            return delimiter, list(known), _rows(path, text, delimiter)
    raise InputError(
        f"{path} has no header that names a property; start it with a row such as "
        f"{','.join(known[-2:])}, or give its columns in `names`"
    )


def _rows(path: Path, text: str, delimiter: str) -> list[Row]:
    """The rows that are neither empty nor comments, without empty cells at their ends."""
    plain = text.replace("\u2212", "-").replace("\u00a0", " ")
    reader = csv.reader(io.StringIO(plain), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    try:
        for raw in reader:
            cells = [cell.strip(" \t\u200b\ufeff") for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (rows and re.match(r"#(\s|$)", " ".join(cells))):
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; save it as CSV") from None
    return rows


def _name(cell: str, known: Sequence[str]) -> str | None:
    def plain(text: str) -> str:
        return unicodedata.normalize("NFC", text).lstrip("# ").casefold()

    return cell if cell in known else next((n for n in known if plain(n) == plain(cell)), None)


def _check_marks(path: Path, delimiter: str, cells: list[tuple[int, str]]) -> None:
    commas = [(line, cell) for line, cell in cells if "," in cell]
    if not commas:
        return
    # A spreadsheet separates by semicolons exactly when its decimal mark is a comma.
    doubtful = delimiter != ";" and all(MAYBE_THOUSANDS.fullmatch(cell) for _, cell in commas)
    if doubtful or any("." in cell for _, cell in cells):
        line, cell = commas[0]
        raise InputError(
            f"{path}, line {line}: the comma in {cell!r} could mark decimals or thousands; "
            "write all numbers with a decimal point and no thousands separator"
        )


def _number(path: Path, row: Row, index: int, name: str) -> float:
    cell = row.cells[index]
    if NUMBER.fullmatch(cell) and math.isfinite(value := float(cell.replace(",", "."))):
        return value
    raise InputError(
        f"{path}, line {row.line}: {name} is {repr(cell[:40]) if cell else 'empty'}, "
        "not a finite number; mend or remove that row"
    )
