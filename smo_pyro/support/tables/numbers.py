"""Numbers as people write them: with either decimal mark, thousands marks, and a unit."""

import re
from collections.abc import Iterable
from typing import NamedTuple

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
FAILED = re.compile(
    r"[+-]?(nan(\(\w*\))?|inf(inity)?)|fail(ed|ure)?|error|n/?a|null|none|#n/?[av]|#[\w/]+[!?]",
    re.I,
)
NOT_YET = re.compile(r"[-\u2013\u2014?]*|pending|running|tbd", re.I)

OTHER_MARK = {".": ",", ",": "."}
_WRITTEN = re.compile(
    r"""(?P<digits>[+-]?(?:
            [1-9][0-9]{0,2} (?P<thousands>[.,'\ ]) (?:[0-9]{2,3}(?P=thousands))* [0-9]{3}
                (?:(?!(?P=thousands))[.,][0-9]*)?
            | [0-9]+[.,]?[0-9]* | [.,][0-9]+))
        (?:(?:[eEdD]|\ ?[x\u00d7*\u00b7]\ ?10\^)(?P<exponent>[+-]?[0-9]{1,4}))?
        (?:\ ?(?P<unit>(?![eEdDx][-+\ ]?[0-9])(?:[^\W\d_]|[%\u00b0\u2030\u2103]).{0,19}))?""",
    re.VERBOSE,
)
_PLAIN_SIGNS = str.maketrans("\u2212\u2013\u2009\u202f\u2019", "--  '")
_PLAIN_SIGNS |= {0xFEE0 + code: code for code in range(ord("+"), ord("9") + 1)}  # full-width ones


class Exact(str):
    """A number that a workbook stored as one, so that its point can only mark decimals."""


class Written(NamedTuple):
    """A cell that holds a number."""

    digits: str
    exponent: str
    unit: str
    decimal_mark: str
    """The mark that it shows to be the decimal one, if it shows any."""
    is_grouped: bool
    """Whether it surely has a thousands mark."""
    doubtful_mark: str
    """The mark of 1.200 or 1,200, which could be either."""

    def value(self, doubtful_is_decimal: bool = True) -> float:
        mark = self.decimal_mark or self.doubtful_mark * doubtful_is_decimal
        kept = "".join(sign for sign in self.digits if sign not in ".,' " or sign == mark)
        return float(f"{kept.replace(',', '.')}e{self.exponent or 0}")


def written(cell: str) -> Written | None:
    # An apostrophe before a number makes a spreadsheet keep it as text.
    found = _WRITTEN.fullmatch(cell.translate(_PLAIN_SIGNS).removeprefix("'"))
    if found is None:
        return None
    digits, exponent, unit = found["digits"], found["exponent"] or "", found["unit"] or ""
    marks = [sign for sign in digits if sign in OTHER_MARK]
    if isinstance(cell, Exact):
        return Written(digits, exponent, unit, ".", False, "")
    if MAYBE_THOUSANDS.fullmatch(digits) and not exponent:
        return Written(digits, exponent, unit, "", False, marks[0])
    if found["thousands"] in OTHER_MARK and len(marks) > 1:
        return Written(digits, exponent, unit, OTHER_MARK[found["thousands"]], True, "")
    return Written(digits, exponent, unit, "".join(marks), False, "")


def is_number(cell: str) -> bool:
    """Whether it is a number and nothing else."""
    found = written(cell)
    return found is not None and found.unit in ("", "%")


def doubtful_mark_is_decimal(
    mark: str, column: Iterable[str], table: Iterable[str], delimiter: str
) -> bool | None:
    """What the mark of 1.200 or 1,200 stands for, by the other cells. None if they do not tell."""
    # A spreadsheet separates by semicolons exactly when its decimal mark is a comma.
    usual = "," if delimiter == ";" else "."
    for cells in (column, table):
        # The stored numbers of a workbook say nothing of how its texts were typed.
        numbers = [written(cell) for cell in cells if not isinstance(cell, Exact)]
        telling = [one for one in numbers if one is not None and one.decimal_mark]
        shown = {one.decimal_mark for one in telling}
        if shown == {mark}:
            return True
        is_sure = any(one.is_grouped for one in telling) or (
            delimiter in (",", ";") and mark != usual
        )
        if shown == {OTHER_MARK[mark]} and is_sure:
            return False
        if shown:
            return None
    return True if mark == usual else None
