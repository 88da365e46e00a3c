"""Tables of numbers and names, as people and spreadsheets save them."""

import csv
import io
import logging
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from smo_pyro.support.errors import InputError, nearest
from smo_pyro.support.files import Location, read_text

logger = logging.getLogger(__name__)

DELIMITERS = ("\t", ";", ",", "|", " ")
HEADER_WITHIN = 50  # lines
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
GROUPED = re.compile(r"[+-]?\d+([.,]\d+){2,}")
FAILED = re.compile(
    r"[+-]?(nan(\(\w*\))?|inf(inity)?)|fail(ed|ure)?|error|n/?a|null|none|#n/?[av]|#[\w/]+[!?]",
    re.I,
)
SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|median|std|stdev|min|max)\W*", re.I)


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """The rows below a header. Every row has a cell for each cell of the header."""

    path: Location
    delimiter: str
    header: list[str]
    rows: list[Row]
    trust_points: bool = False
    """Whether 1.200 between semicolons is read as 1.2 with a warning, where it would be refused."""

    @property
    def columns(self) -> list[str]:
        """The names in the header, known ones in their known spelling."""
        return [name for name in self.header if name]

    @property
    def lines(self) -> list[int]:
        """The line number of each row."""
        return [row.line for row in self.rows]

    def texts(self, name: str) -> list[str]:
        """A column's cells, without the spaces round them."""
        count = self.header.count(name)
        if count > 1:
            raise InputError(f"{self.path} has {count} columns named {name!r}; keep one")
        if count == 0:
            raise InputError(f"{self.path} has no column {name!r}, only {', '.join(self.columns)}")
        index = self.header.index(name)
        return [row.cells[index] for row in self.rows]

    def numbers(self, name: str, missing_ok: bool = False) -> list[float | None]:
        """A column's finite numbers.

        With `missing_ok`, an empty cell is None, and one that says nan, failed or #N/A is NaN.
        """
        doubtful_marks = self._doubtful_marks()
        self._check_points(name)
        values: list[float | None] = []
        for line, cell in zip(self.lines, self.texts(name), strict=True):
            if GROUPED.fullmatch(cell) or (
                MAYBE_THOUSANDS.fullmatch(cell) and cell[-4] in doubtful_marks
            ):
                raise InputError(
                    f"{self.path}, line {line}: a mark in {cell!r} could stand for decimals or "
                    "thousands; write all numbers with a decimal point and no thousands separator"
                )
            if math.isfinite(value := _number(cell)):
                values.append(value)
            elif missing_ok and not cell:
                values.append(None)
            elif missing_ok and FAILED.fullmatch(cell):
                values.append(math.nan)
            else:
                raise InputError(
                    f"{self.path}, line {line}: {name} is {repr(cell[:40]) if cell else 'empty'}, "
                    "not a finite number; mend or remove that row"
                )
        return values

    def _numeric_cells(self) -> list[str]:
        return [cell for row in self.rows for cell in row.cells if NUMBER.fullmatch(cell)]

    def _check_points(self, name: str) -> None:
        """Spreadsheets that separate by semicolons write a point between thousands."""
        marked = [cell for cell in self._numeric_cells() if "." in cell or "," in cell]
        if self.delimiter != ";" or not all(
            "." in cell and MAYBE_THOUSANDS.fullmatch(cell) for cell in marked
        ):
            return
        for line, cell in zip(self.lines, self.texts(name), strict=True):
            if MAYBE_THOUSANDS.fullmatch(cell):
                doubt = (
                    f"{self.path}, line {line}: the point in {cell!r} could stand for decimals or "
                    "thousands; write no thousands separator, or separate the columns by commas"
                )
                if not self.trust_points:
                    raise InputError(doubt)
                logger.warning("%s. It is read as a decimal point.", doubt)
                return

    def _doubtful_marks(self) -> str:
        """Of comma and point, those that the table does not show to be its decimal mark."""
        numbers = self._numeric_cells()
        commas = [cell for cell in numbers if "," in cell]
        if commas and any("." in cell for cell in numbers):
            return ",."
        # A spreadsheet separates by semicolons exactly when its decimal mark is a comma.
        if self.delimiter != ";" and all(map(MAYBE_THOUSANDS.fullmatch, commas)):
            return ","
        return ""


def read_table(path: Location, known: Sequence[str], *, header_optional: bool = False) -> Table:
    """The table whose header has some of the `known` names, in any case and spacing.

    With `header_optional`, a table of bare numbers has just those columns, in that order.
    """
    text = read_text(path, any_code_page=True)
    delimiter, header, rows = _layout(path, text, known, header_optional)
    header = [_name(cell, known) or cell for cell in header]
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
    return Table(path, delimiter, header, rows)


def read_samples(path: Path, known: Sequence[str], exactly: bool) -> dict[str, list[float]]:
    """The columns whose headers are among `known`.

    With `exactly`, all of those must be there and others are ignored; a table with no header
    then has them in that order.
    """
    table = read_table(path, known, header_optional=exactly)
    for index, name in enumerate(table.header):
        numeric = any(NUMBER.fullmatch(row.cells[index]) for row in table.rows)
        if name and numeric and not exactly and name not in known:
            raise InputError(
                f"{path} has a column {name!r}, which is no property ({nearest(name, known)}); "
                "rename it, or list the columns to use in `names`"
            )
    names = [name for name in known if exactly or name in table.header]
    # Unused columns have no say in what the decimal mark is.
    cells = zip(*map(table.texts, names), strict=True)
    rows = [Row(line, list(row)) for line, row in zip(table.lines, cells, strict=True)]
    used = replace(table, header=names, rows=rows, trust_points=True)
    return {name: [value for value in used.numbers(name) if value is not None] for name in names}


def _layout(
    path: Location, text: str, known: Sequence[str], header_optional: bool
) -> tuple[str, list[str], list[Row]]:
    """The delimiter, header and rows under which a header has the most known names."""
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
        if header_optional and len(first) == len(known) and all(map(NUMBER.fullmatch, first)):
            return delimiter, list(known), _rows(path, text, delimiter)
    raise InputError(
        f"{path} has no header that names a column to read; start it with a row such as "
        f"{','.join(dict.fromkeys([*known[:1], *known[-1:]]))}"
    )


def _rows(path: Location, text: str, delimiter: str) -> list[Row]:
    """The rows that are neither empty nor comments, without empty cells at their ends."""
    plain = text.replace("\u2212", "-").replace("\u00a0", " ")
    reader = csv.reader(io.StringIO(plain), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    try:
        for raw in reader:
            cells = [cell.strip(" \t\u200b\ufeff") for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            is_comment = rows and re.match(r"#(\s|$)", " ".join(cells))
            if cells and not is_comment and not cells[0].startswith("```"):
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; save it as CSV") from None
    return rows


def _name(cell: str, known: Sequence[str]) -> str | None:
    def plain(text: str) -> str:
        # An apostrophe keeps a spreadsheet from running a name as a formula.
        return "".join(unicodedata.normalize("NFC", text).lstrip("#' ").casefold().split())

    return cell if cell in known else next((n for n in known if plain(n) == plain(cell)), None)


def _number(cell: str) -> float:
    if not NUMBER.fullmatch(cell):
        return math.nan
    return float(cell.lower().replace(",", ".").replace("d", "e"))  # Fortran writes 1.5D+03
