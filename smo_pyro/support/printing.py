"""One description of an object serves the terminal and the notebook."""

import html
import math


class Printable:
    """`print` shows the rows aligned, and a notebook shows them as a table."""

    def _rows(self) -> list[tuple[str, str]]:
        return []

    def __str__(self) -> str:
        rows = self._rows()
        width = max((len(key) for key, _ in rows), default=0)
        return "\n".join([type(self).__name__, *(f"  {k:<{width}}  {text}" for k, text in rows)])

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = "".join(
            f"<tr>{cell('th', html.escape(key))}{cell('td', html.escape(text))}</tr>"
            for key, text in self._rows()
        )
        return f"<table><caption>{html.escape(type(self).__name__)}</caption>{rows}</table>"


def range_in_words(low: float, high: float) -> str:
    if math.isfinite(low) and math.isfinite(high):
        return f"{low:.5g} to {high:.5g}"
    if math.isfinite(low):
        return f"at least {low:.5g}"
    return f"at most {high:.5g}" if math.isfinite(high) else "any value"


def value_in_words(value: float | str) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) else f"{value:.4g}"


def rounded(value: float, uncertainty: float) -> str:
    """To the second digit of the uncertainty, and to four digits at most."""
    if value and 0 < uncertainty < math.inf and math.isfinite(value):
        value = round(value, 1 - math.floor(math.log10(uncertainty)))
    return f"{float(f'{value:.4g}') + 0.0:g}"


def mean_and_deviation(mean: float, deviation: float) -> str:
    """A deviation that is mere rounding is left out."""
    if deviation <= 1e-9 * abs(mean):
        return rounded(mean, 0)
    return f"{rounded(mean, deviation)} ± {rounded(deviation, deviation)}"


def name_of(piece: object) -> str:
    """A plain value itself, a function's or class's name, or the name of an object's class."""
    if piece is None or isinstance(piece, str | int | float):
        return str(piece)
    inner = getattr(piece, "func", piece)  # of functools.partial
    return getattr(inner, "__name__", type(inner).__name__)
