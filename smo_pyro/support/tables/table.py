"""A table's columns, as texts or as numbers."""

import logging
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from smo_pyro.support.errors import InputError, nearest
from smo_pyro.support.files import Location
from smo_pyro.support.notices import ROUTINE
from smo_pyro.support.tables.headings import is_a_label
from smo_pyro.support.tables.numbers import (
    FAILED,
    NOT_YET,
    doubtful_mark_is_decimal,
    is_number,
    written,
)
from smo_pyro.support.tables.sheet import Row
from smo_pyro.support.units import same_unit

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Table:
    """The rows below a header. Every row has a cell for each cell of the header."""

    path: Location
    delimiter: str
    header: list[str]
    rows: list[Row]
    units: dict[str, str] = field(default_factory=dict)
    """Of the columns that state one: in the header, in a row of units, or in every cell."""
    sheet: str = ""
    trust_points: bool = False
    """Whether 1.200 between semicolons is read as 1.2 with a warning, where it would be refused."""

    @property
    def columns(self) -> list[str]:
        """The names in the header without their units, known ones in their known spelling."""
        return [name for name in self.header if name]

    @property
    def lines(self) -> list[int]:
        """The line number of each row."""
        return [row.line for row in self.rows]

    def place(self, index: int) -> str:
        """Where a row stands, for messages."""
        return place_in(self.path, self.sheet, self.rows[index].line)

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

        With `missing_ok`, a cell that is empty, a dash or "pending" is None, and one that says
        nan, failed or #N/A is NaN.
        """
        values: list[float | None] = []
        is_decimal: dict[str, bool] = {}
        for index, cell in enumerate(self.texts(name)):
            value, number = math.nan, written(cell)
            if number and (not number.unit or same_unit(number.unit, self.units.get(name, ""))):
                mark = number.doubtful_mark
                if mark and mark not in is_decimal:
                    is_decimal[mark] = self._is_decimal(mark, name, index)
                value = number.value(is_decimal.get(mark, True))
            if math.isfinite(value):
                values.append(value)
            elif missing_ok and NOT_YET.fullmatch(cell):
                values.append(None)
            elif missing_ok and FAILED.fullmatch(cell):
                values.append(math.nan)
            else:
                shown = repr(cell[:40]) if cell else "empty"
                unit = f" in {self.units[name]}" if name in self.units else ""
                raise InputError(
                    f"{self.place(index)}: {name} is {shown}, not a finite number{unit}; mend or "
                    "remove that row"
                )
        return values

    def only(self, names: Sequence[str]) -> Self:
        """These columns alone, so that no other has a say in what the decimal mark is."""
        columns = [self.texts(name) for name in names]
        rows = [
            Row(line, [column[index] for column in columns])
            for index, line in enumerate(self.lines)
        ]
        return replace(self, header=list(names), rows=rows)

    def unread(self, known: Collection[str]) -> list[int]:
        """The places of the other columns that hold numbers, and are no sample numbers or notes."""
        found = []
        for index, name in enumerate(self.header):
            cells = [row.cells[index] for row in self.rows]
            if name in known or is_a_label(name) or (not name and _counts_rows(cells)):
                continue
            if any(map(is_number, cells)):
                found.append(index)
        return found

    def warn_of_unread(self, known: Collection[str]) -> None:
        """Names the columns of numbers that nobody reads: one may be a misspelt property."""
        absent = [name for name in known if name not in self.header]
        for index in self.unread(known):
            name = self.header[index]
            hint = nearest(name, absent) if name and absent else ""
            logger.warning(
                "%s: %s is not used%s",
                self.path,
                f"the column {name!r}" if name else f"column {index + 1}, which has no name,",
                f"; {hint}" if hint.startswith("did") else "",
            )

    def _is_decimal(self, mark: str, name: str, index: int) -> bool:
        column, everything = self.texts(name), (cell for row in self.rows for cell in row.cells)
        is_decimal = doubtful_mark_is_decimal(mark, column, everything, self.delimiter)
        word = "point" if mark == "." else "comma"
        subject = f"{self.place(index)}: the {word} in {column[index]!r}"
        if is_decimal is False:
            logger.warning(
                "%s is read as a thousands mark, going by the other numbers", subject, extra=ROUTINE
            )
        if is_decimal is not None:
            return is_decimal
        doubt = (
            f"{subject} could stand for decimals or thousands; write no thousands mark, or one "
            "decimal more"
        )
        has_commas = any("," in cell for row in self.rows for cell in row.cells)
        if not self.trust_points or has_commas:
            raise InputError(doubt)
        logger.warning("%s. It is read as a decimal point.", doubt)
        return True


def place_in(path: Location, sheet: str, line: int) -> str:
    return f"{path}, sheet {sheet!r}, row {line}" if sheet else f"{path}, line {line}"


def _counts_rows(cells: list[str]) -> bool:
    """As the index that pandas writes does."""
    if not all(cell.isdecimal() for cell in cells):
        return False
    numbers = list(map(int, cells))
    return numbers == sorted(set(numbers)) and numbers[:1] in ([0], [1])
