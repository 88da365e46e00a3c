"""How the score falls as each named setting moves, according to the surrogate."""

from collections.abc import Callable
from dataclasses import dataclass

from smo_pyro.inference.forward import Design
from smo_pyro.process.protocol import HasSettings
from smo_pyro.process.setting import Setting, Value
from smo_pyro.support.errors import InputError
from smo_pyro.support.printing import value_in_words

GRID = 7
BISECTIONS = 3
LOSS = 0.1  # of the design's score


@dataclass(frozen=True)
class Window:
    """One setting moved, with all others held at the design."""

    unit: str
    values: list[Value]
    scores: list[float]
    """The believed score at each of `values`."""
    within: list[Value]
    """The values round the design that lose less than a tenth of its score; of a choice, all
    such options."""
    is_choice: bool = False

    def __str__(self) -> str:
        if self.is_choice or isinstance(self.within[0], str | bool):
            return f"{', '.join(map(value_in_words, self.within))} {self.unit}".strip()
        return f"{self.within[0]:.4g} to {self.within[-1]:.4g} {self.unit}".strip()


def find_windows(
    process: HasSettings, design: Design, believe: Callable[[Design], float], sign: int
) -> dict[str, Window]:
    """`sign` is -1 where a lower score is better."""
    if not process.settings:
        return {}
    best, centre = believe(design), process.parameters(design["phi"])

    def window(name: str, setting: Setting) -> Window:
        scores: dict[Value, float | None] = {centre[name]: best}

        def holds(value: Value) -> bool:
            if value not in scores:
                try:
                    phi = process.with_setting(design["phi"], name, value)
                except InputError:  # a constraint forbids it
                    scores[value] = None
                else:
                    scores[value] = believe(design | {"phi": phi})
            score = scores[value]
            return score is not None and sign * (best - score) <= LOSS * abs(best)

        good = [value for value in setting.values(GRID) if holds(value)]
        if not setting.options:
            ends = [_edge(setting, centre[name], holds, side) for side in (-1, 1)]
            good = list(dict.fromkeys(ends))
        tried = {value: score for value, score in scores.items() if score is not None}
        values = sorted(tried, key=lambda value: _position(setting, value))
        believed = [tried[value] for value in values]
        return Window(setting.unit, values, believed, good, bool(setting.options))

    return {name: window(name, setting) for name, setting in process.settings.items()}


def _edge(setting: Setting, centre: Value, holds: Callable[[Value], bool], side: int) -> Value:
    """The last value that holds, going from the design down (-1) or up (1)."""
    inside, start = centre, _position(setting, centre)
    for value in setting.values(GRID)[::side]:
        if side * (_position(setting, value) - start) <= 0:
            continue
        if holds(value):
            inside = value
            continue
        for _ in range(BISECTIONS):
            middle = setting.value_at((_position(setting, inside) + _position(setting, value)) / 2)
            inside, value = (middle, value) if holds(middle) else (inside, middle)
        break
    return inside


def _position(setting: Setting, value: Value) -> float:
    if not setting.options and not isinstance(value, str):
        value = min(max(value, setting.low), setting.high)  # single precision may overstep
    return setting.position_of(value)
