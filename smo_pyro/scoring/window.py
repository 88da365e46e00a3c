"""The values over which one setting may move before the score suffers."""

import math
from dataclasses import dataclass, fields, replace
from typing import Self

from smo_pyro.process.setting import Value
from smo_pyro.support.plain_data import Record
from smo_pyro.support.printing import value_in_words

FINEST = 0.01  # of a window's width: no end is given more closely


@dataclass(frozen=True)
class Window:
    """One setting moved, with all others held at the design.

    The last four fields are None where the uncertainty is not known.
    """

    unit: str
    values: list[Value]
    scores: list[float]
    """The believed score at each of `values`."""
    within: list[Value]
    """The ends of the values round the design that lose less than a tenth of its score; of a
    choice, all such options."""
    is_choice: bool = False
    low: list[float] | None = None
    """With `high`, a 95 % band for the true score at each of `values`."""
    high: list[float] | None = None
    surely: list[Value] | None = None
    """As `within`, but if the estimate has erred on the wide side. The truth lies between this and
    `possibly`."""
    possibly: list[Value] | None = None

    def __str__(self) -> str:
        text = self.in_words(self.within)
        if self.surely is None or self.possibly is None or self.surely == self.possibly:
            return text
        surely, possibly = self.in_words(self.surely), self.in_words(self.possibly)
        return f"{text}; surely {surely}, at most {possibly}"

    def scaled(self, factor: float, unit: str) -> Self:
        """In another unit."""
        lists = {key: getattr(self, key) for key in ("values", "within", "surely", "possibly")}
        changes: Record = {
            k: [factor * x for x in old] for k, old in lists.items() if old is not None
        }
        return replace(self, unit=unit, **changes)

    def to_record(self) -> Record:
        """Plain values, without those that go without saying."""
        given = ((field, getattr(self, field.name)) for field in fields(self))
        return {field.name: value for field, value in given if value != field.default}

    def in_words(self, values: list[Value]) -> str:
        if self.is_choice or isinstance(values[0], str | bool):
            return f"{', '.join(map(value_in_words, values))} {self.unit}".strip()
        return f"{self._end(values, 0)} to {self._end(values, -1)} {self.unit}".strip()

    def _end(self, values: list[Value], side: int) -> str:
        """With no more digits than the uncertainty of that end allows."""
        value = float(values[side])
        if self.surely is None or self.possibly is None:
            return f"{value:.4g}"
        doubt = abs(float(self.possibly[side]) - float(self.surely[side]))
        width = float(self.possibly[-1]) - float(self.possibly[0])
        if not doubt:  # the end of a range, or one of a few allowed values
            return f"{value:.4g}"
        return f"{round(value, decimals(doubt, width)):.10g}"


def decimals(doubt: float, width: float) -> int:
    """For an end that may lie anywhere in a stretch of length `doubt`, of a window this wide."""
    return -math.floor(math.log10(max(doubt / 2, FINEST * width, 1e-300)))
