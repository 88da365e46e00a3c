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
        step: Allows only `low`, `low + step` and so on, up to `high`.
        per_batch: Whether all trials of one batch must share its value, as in one furnace.
    """

    low: float = 0.0
    high: float = 0.0
    unit: str = ""
    _: KW_ONLY
    log: bool = False
    whole: bool = False
    options: tuple[Value, ...] = ()
    step: float | None = None
    per_batch: bool = False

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
        if self.step is not None:
            self._check_step(self.step)

    @property
    def spacing(self) -> float:
        """The distance between neighbouring values, or 0 where all values are allowed."""
        if self.step is not None:
            return self.step
        return 1 if self.whole or self.options else 0

    def value_at(self, position: float) -> Value:
        """The value at a position from 0 (`low`) to 1 (`high`) on the setting's own scale.

        Args:
            position: Steps, whole numbers and options each fill a stretch of these positions.
        """
        start, end = scale_ends(self)
        number = start + (end - start) * position
        if self.log:
            number = math.exp(number)
        number = min(max(number, self.low), self.high)
        if self.step is not None:
            number = self.low + self.step * round((number - self.low) / self.step)
        return value_of(self, number)

    def position_of(self, value: Value) -> float:
        """The position, from 0 to 1, at which `value_at` gives a value.

        Args:
            value: One of the allowed values. Any other is refused.
        """
        if not self.options and (isinstance(value, str) or not self.low <= value <= self.high):
            raise InputError(f"{value!r} is not a number from {self.low:g} to {self.high:g}")
        number = number_of(self, value)
        start, end = scale_ends(self)
        if start == end:
            return 0.5
        if self.log:
            number = math.log(number)
        return (number - start) / (end - start)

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

    def _check_step(self, step: float) -> None:
        if self.options:
            raise InputError("a choice has no step")
        if not _is_number(step) or step <= 0 or (self.whole and step != round(step)):
            kind = "whole number" if self.whole else "number"
            raise InputError(f"the step is {step!r}; give a {kind} above 0")
        steps = (self.high - self.low) / step
        if abs(steps - round(steps)) > 1e-6:
            last = self.low + step * math.floor(steps)
            raise InputError(
                f"steps of {step:g} from {self.low:g} miss the range's end, {self.high:g}; "
                f"end it at {last:g} or {last + step:g}"
            )


def scale_ends(setting: Setting) -> tuple[float, float]:
    """The numbers, or their logarithms, at the positions 0 and 1."""
    # The first and the last of discrete values fill as long a stretch as the others.
    margin = setting.spacing / 2
    start, end = setting.low - margin, setting.high + margin
    if setting.log:
        return math.log(max(start, setting.low / 2)), math.log(end)
    return start, end


def number_of(setting: Setting, value: Value) -> float:
    """A value as a number, which may lie beyond the range. An option's is its place in the list."""
    if setting.options:
        if value not in setting.options:
            known = [str(option) for option in setting.options]
            raise InputError(f"{value!r} is not an option; {nearest(str(value), known)}")
        return setting.options.index(value)
    if isinstance(value, str) or not math.isfinite(value):
        raise InputError(f"{value!r} is not a finite number")
    if setting.log and value <= 0:
        raise InputError(f"{value!r} is not above 0, but the range is logarithmic")
    return value


def value_of(setting: Setting, number: float) -> Value:
    """The reverse of `number_of`."""
    if setting.options:
        return setting.options[round(number)]
    if setting.whole:
        return round(number)
    if setting.step is not None:
        # Three steps of 0.1 are 0.3, and not 0.30000000000000004.
        return float(round(number, 9 - math.floor(math.log10(setting.step))))
    return number


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
