"""Values that are far from all the others: slips of the pen, or an instrument's code for "none"."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

FEWEST_VALUES = 4
MOST_WILD = 0.1  # of the values; more than that are a cluster of their own
OVERFLOW = 1e30  # instruments write 9.9e37 for a reading out of range
CODES = (99, 999, 9999, 99999, 999.9, 999.25, 9999.9)  # and these, of either sign, for no reading
OTHER_SCALE = 30  # as a factor; the common slips of a unit are 60, 100 and 1000


def wild(values: np.ndarray) -> np.ndarray:
    """values (N,) -> (N,) bool. It needs no model, and flags no value that is not finite.

    A few values are wild if a gap parts them from the rest that is several times as wide as the
    rest's whole range. Where the rest are positive, the gap must be wide in ratio too, since a
    property such as a permeability has a long tail of true values.
    """
    values = np.asarray(values, float)
    is_finite = np.isfinite(values)
    is_code = is_finite & (np.isin(abs(values), CODES) | (abs(values) >= OVERFLOW))
    readings = values[is_finite & ~is_code]
    is_wild = np.zeros(len(values), bool)
    # A code may stand in many rows, so each is judged as if it stood in one.
    for code in np.unique(values[is_code]):
        is_wild[values == code] = _beyond_a_gap(np.append(readings, code))[-1]
    is_left = is_finite & ~is_wild
    is_wild[is_left] = _beyond_a_gap(values[is_left])
    return is_wild


def wild_rows[K](rows: Mapping[K, Sequence[float]], names: Sequence[str]) -> dict[K, str]:
    """The rows that hold a wild value, each with that value in words. `names` are the columns'."""
    keys, found = list(rows), {}
    for name, column in zip(names, np.array(list(rows.values()), float).T, strict=False):
        is_wild = wild(column)
        others = column[~is_wild]
        for row in np.flatnonzero(is_wild):
            found[keys[row]] = (
                f"{name} = {column[row]:.6g}, far from all others "
                f"({np.nanmin(others):.3g} to {np.nanmax(others):.3g})"
            )
    return found


def changes_of_scale(
    new: Sequence[Sequence[float]], old: Sequence[Sequence[float]], names: Sequence[str]
) -> Iterator[str]:
    """In words, each column in which all new rows are far larger than all old ones, or smaller."""
    if min(len(new), len(old)) < FEWEST_VALUES:
        return
    for name, after, before in zip(names, np.abs(new).T, np.abs(old).T, strict=True):
        smaller, larger = sorted([after, before], key=np.median)
        if smaller.max() < larger.min() and 0 < OTHER_SCALE * np.median(smaller) < np.median(
            larger
        ):
            yield (
                f"These values of {name} are about {np.median(after):.3g} in size, and the earlier "
                f"ones about {np.median(before):.3g}"
            )


def _beyond_a_gap(values: np.ndarray) -> np.ndarray:
    if len(values) < FEWEST_VALUES:
        return np.zeros(len(values), bool)
    ordered = np.sort(values)
    most = max(1, int(MOST_WILD * len(ordered)))
    low, high = -_highest_tame(-ordered[::-1], most), _highest_tame(ordered, most)
    return (values < low) | (values > high)


def _highest_tame(ordered: np.ndarray, most: int) -> float:
    # Among few values, wide gaps come by chance.
    widths = max(3.0, 80 / len(ordered))
    for count in range(most, 0, -1):
        # The other end may hold wild values too.
        rest, candidate = ordered[min(most, len(ordered) // 8) : -count], ordered[-count]
        if _is_far_above(float(candidate), rest, widths):
            return float(rest[-1])
    return float(ordered[-1])


def _is_far_above(candidate: float, rest: np.ndarray, widths: float) -> bool:
    lowest, middle, highest = float(rest[0]), float(np.median(rest)), float(rest[-1])
    if candidate >= OVERFLOW > 1e6 * abs(highest):
        return True
    # Values that hardly differ do not make a small difference wild, and equal ones show no scale.
    span = max(highest - lowest, 0.1 * abs(middle))
    if highest == lowest:
        span = abs(middle)
    is_far = span > 0 and candidate - highest > widths * span
    if lowest >= 0 and is_far:
        tail = np.log(highest / np.median(rest[rest > 0]))
        return bool(np.log(candidate) - np.log(highest) > 2 / 3 * widths * tail)
    # This is the low end of positive values, where one may be a thousand times too small.
    if candidate < 0 and not is_far:
        ratio = np.log(-highest) - np.log(-candidate)
        return bool(ratio > max(np.log(OTHER_SCALE), widths * np.log(lowest / highest)))
    return is_far
