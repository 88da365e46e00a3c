"""Rows of cells, before it is known which of them is the header."""

from collections.abc import Iterable
from typing import NamedTuple


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    """One sheet of a workbook, or a text cut at one delimiter. It has no empty rows."""

    rows: list[Row]
    delimiter: str = ""
    name: str = ""
    stray_quotes: tuple[int, ...] = ()
    """The lines in which a quotation mark was never closed."""


def tidied(cell: str) -> str:
    return cell.replace("\N{NO-BREAK SPACE}", " ").strip().strip("\u200b\ufeff")


def filled(cells: Iterable[str]) -> list[str]:
    return [cell for cell in cells if cell]
