"""One named setting of a process, and the values that it may take. Imports no torch."""

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Real

from smo_pyro.support.errors import InputError, nearest

type Value = float | str
"""A setting's value in the user's units: a number, or one of its options."""


@dataclass(frozen=True)
class Setting:
    """The values that a named setting may take: a range, or a choice among options.

    Args:
        low: The least value. For a choice it is set to 0.
        high: The greatest value. For a choice it is set to the number of the last option.
        unit: Shown beside the values, such as "°C".
        log: Whether ratios matter rather than differences, so that 10 lies midway from 1 to 100.
        whole: Whether only whole numbers are allowed.
        options: The values of a choice. Give these in place of a range.
    """

    low: float = 0.0
    high: float = 0.0
    unit: str = ""
    _: KW_ONLY
    log: bool = False
    whole: bool = False
    options: tuple[Value, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "options", tuple(self.options))
        if self.options:
            if self.log or self.whole or len(set(self.options)) < len(self.options):
                raise InputError("a choice needs distinct options, and is neither log nor whole")
            object.__setattr__(self, "low", 0)
            object.__setattr__(self, "high", len(self.options) - 1)
        ends = [self.low, self.high]
        if not all(_is_number(end) for end in ends) or self.low > self.high:
            raise InputError(f"the range is {ends}; give finite numbers [low, high], low first")
        if self.log and self.low <= 0:
            raise InputError(f"the range is {ends}; a logarithmic one must lie above 0")
        if self.whole and any(end != round(end) for end in ends):
            raise InputError(f"the range is {ends}; one of whole numbers must end on them")

    def value_at(self, position: float) -> Value:
        """The value at a position from 0 (`low`) to 1 (`high`) on the setting's own scale.

        Args:
            position: Whole numbers and options each fill a stretch of these positions.
        """
        start, end = self._scale_ends()
        value = start + (end - start) * position
        if self.log:
            value = math.exp(value)
        value = min(max(value, self.low), self.high)
        if self.options:
            return self.options[round(value)]
        return round(value) if self.whole else value

    def position_of(self, value: Value) -> float:
        """The position, from 0 to 1, at which `value_at` gives a value.

        Args:
            value: One of the allowed values. Any other is refused.
        """
        if self.options:
            if value not in self.options:
                known = [str(option) for option in self.options]
                raise InputError(f"{value!r} is not an option; {nearest(str(value), known)}")
            value = self.options.index(value)
        if isinstance(value, str) or not self.low <= value <= self.high:
            raise InputError(f"{value!r} is not a number from {self.low:g} to {self.high:g}")
        start, end = self._scale_ends()
        if start == end:
            return 0.5
        return ((math.log(value) if self.log else value) - start) / (end - start)

    def values(self, count: int) -> list[Value]:
        """Distinct values spread evenly from `low` to `high`; of a choice, all its options.

        Args:
            count: How many, at most. It is at least 2.
        """
        if self.options:
            return list(self.options)
        inner = [self.value_at(index / (count - 1)) for index in range(1, count - 1)]
        low, high = (round(end) if self.whole else end for end in (self.low, self.high))
        return list(dict.fromkeys([low, *inner, high]))

    def _scale_ends(self) -> tuple[float, float]:
        margin = 0.5 if self.whole or self.options else 0.0
        start, end = self.low - margin, self.high + margin
        return (math.log(start), math.log(end)) if self.log else (start, end)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
