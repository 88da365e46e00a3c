"""How many labels each round buys, and when to stop."""

import math
from collections.abc import Sequence

from smo_pyro.design.state import Round
from smo_pyro.options import FEWEST_LABELS, Budget

ROUNDS = {256: 6, 768: 5, math.inf: 4}  # by the budget: a large round learns more by itself
FIRST_SHARE = 1 / 4
LARGEST_FIRST = 128
SMALLEST_LATER = 8
QUIET_ROUNDS = 2


def round_size(budget: Budget, bought: int, is_first: bool) -> int:
    """By default a few rounds share the budget, and the root of the total grows evenly."""
    left = budget.labels - bought
    first = min(max(int(FIRST_SHARE * budget.labels), FEWEST_LABELS), LARGEST_FIRST)
    if is_first:
        if budget.start_from and budget.initial is None:
            return 0
        size = budget.initial or first
        return left if budget.initial is None and left - size < SMALLEST_LATER else size
    size = budget.per_round or max(SMALLEST_LATER, _next_total(first, budget, bought) - bought)
    # A sliver of a last round would calibrate the surrogate on too few labels.
    return left if left < 1.5 * size else size


def _next_total(first: int, budget: Budget, bought: int) -> int:
    rounds = next(count for most, count in ROUNDS.items() if budget.labels <= most)
    stride = max(0, math.sqrt(budget.labels) - math.sqrt(first)) / (rounds - 1)
    roots = (math.sqrt(first) + index * stride for index in range(rounds))
    later = (root for root in roots if root > math.sqrt(bought) + stride / 2)
    return next((round(root**2) for root in later), budget.labels)


def has_settled(budget: Budget, rounds: Sequence[Round]) -> bool:
    if budget.stop_below is None or len(rounds) < QUIET_ROUNDS:
        return False
    recent = [r.change for r in rounds[-QUIET_ROUNDS:]]
    return all(change is not None and change < budget.stop_below for change in recent)
