"""The one reader of tables, as labs keep them. No row is left out without a word."""

from smo_pyro.support.tables.headings import is_a_label
from smo_pyro.support.tables.numbers import FAILED, MAYBE_THOUSANDS, NOT_YET, NUMBER
from smo_pyro.support.tables.read import read_samples, read_table
from smo_pyro.support.tables.sheet import Row
from smo_pyro.support.tables.table import Table

__all__ = [
    "FAILED",
    "MAYBE_THOUSANDS",
    "NOT_YET",
    "NUMBER",
    "Row",
    "Table",
    "is_a_label",
    "read_samples",
    "read_table",
]
