"""Values that are far from all the others: slips of the pen, or an instrument's code for "none"."""

import numpy as np

FEWEST_VALUES = 4
MOST_WILD = 0.1  # of the values; more than that are a cluster of their own
OVERFLOW = 1e30  # instruments write 9.9e37 for a reading out of range


def wild(values: np.ndarray) -> np.ndarray:
    """values (N,) -> (N,) bool. It needs no model, and flags no value that is not finite.

    A few values are wild if a gap parts them from the rest that is several times as wide as the
    rest's whole range. Where the rest are positive, the gap must be wide in ratio too, since a
    property such as a permeability has a long tail of true values.
    """
    values = np.asarray(values, float)
    is_finite = np.isfinite(values)
    if is_finite.sum() < FEWEST_VALUES:
        return np.zeros(len(values), bool)
    ordered = np.sort(values[is_finite])
    most = max(1, int(MOST_WILD * len(ordered)))
    low, high = -_highest_tame(-ordered[::-1], most), _highest_tame(ordered, most)
    return is_finite & ((values < low) | (values > high))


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
    # Values that hardly differ do not make a small difference wild.
    span = max(highest - lowest, 0.1 * abs(middle))
    is_far = span > 0 and candidate - highest > widths * span
    if lowest >= 0 and is_far:
        tail = np.log(highest / np.median(rest[rest > 0]))
        return bool(np.log(candidate) - np.log(highest) > 2 / 3 * widths * tail)
    # This is the low end of positive values, where one may be a thousand times too small.
    if candidate < 0 and not is_far:
        ratio = np.log(-highest) - np.log(-candidate)
        return bool(ratio > max(np.log(30), widths * np.log(lowest / highest)))
    return is_far
