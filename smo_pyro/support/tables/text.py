"""A text, cut into cells."""

import csv
import re
from collections.abc import Sequence

from smo_pyro.support.errors import InputError
from smo_pyro.support.tables.numbers import is_number
from smo_pyro.support.tables.sheet import Row, Sheet, tidied

DELIMITERS = ("\t", ";", ",", "|", " ")
LONGEST_CELL = 100  # lines
# Between spaces, a unit in brackets belongs to the word before it.
_WORD_WITH_UNIT = re.compile(r"""(?<![^ ])([^ "]+ +(?:\((?:[^()"]|\([^()"]*\))*\)|\[[^\]"]*\]))""")


def cut(lines: Sequence[str], delimiter: str) -> Sheet:
    """A quoted cell may span lines, but a quotation mark that is left open swallows no rows."""
    rows, stray_quotes, index = [], [], 0
    while index < len(lines):
        line, span = lines[index], [lines[index]]
        if '"' in line:
            span = [*lines[index : index + LONGEST_CELL], ""]
        elif delimiter == " " and ("(" in line or "[" in line):
            span = [_WORD_WITH_UNIT.sub(r'"\1"', line)]
        try:
            cells, used = _first_record(span, delimiter)
            if used > 1 and not _is_one_record(span[:used], delimiter):
                *cells, rest = _first_record([line], delimiter)[0]
                cells, used = [*cells, *rest.split(delimiter)], 1
                stray_quotes.append(index + 1)
        except csv.Error as error:
            raise InputError(f"line {index + 1}: {error}; save it as CSV") from None
        cells = list(map(tidied, cells))
        if any(cells) and not _is_a_rule(cells):
            rows.append(Row(index + 1, cells))
        index += used
    return Sheet(rows, delimiter, stray_quotes=tuple(stray_quotes))


def _first_record(lines: list[str], delimiter: str, strict: bool = False) -> tuple[list[str], int]:
    """Its cells, and the number of lines that it takes."""
    ended = (f"{line}\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)
    return next(reader), reader.line_num


def _is_one_record(lines: list[str], delimiter: str) -> bool:
    """Whether the quotes close properly, round lines that are not rows of their own."""
    try:
        width = len(_first_record(lines, delimiter, strict=True)[0])
    except csv.Error:
        return False
    first, *others = (line.split(delimiter) for line in lines)
    rows = [cells for cells in others if len(cells) >= width and any(map(is_number, cells))]
    return len(first) < width or not rows


def _is_a_rule(cells: list[str]) -> bool:
    """The fence of pasted text, or the dashes under a header."""
    return cells[0].startswith("```") or bool(
        re.fullmatch(r"[:=+| ]*---[-:=+| ]*", " ".join(cells))
    )
