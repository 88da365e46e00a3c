"""How many labels each round buys, and when to stop."""

from collections.abc import Sequence

from smo_pyro.design.state import Round
from smo_pyro.settings import FEWEST_LABELS, Budget

INITIAL = 64
QUIET_ROUNDS = 2


def round_size(budget: Budget, bought: int, is_first: bool) -> int:
    """By default the total grows as 64, 128, 256, 384, 512, 768, 1024, 1536, 2048, 3072, ...

    These do not depend on the budget, so extending a run gives what the larger budget would
    have given from the start.
    """
    left = budget.labels - bought
    if is_first:
        if budget.start_from and budget.initial is None:
            return 0
        return budget.initial or min(left, INITIAL, max(FEWEST_LABELS, left // 2))
    size = budget.per_round or max(min(max(bought, INITIAL), 128), 2 ** bought.bit_length() // 4)
    # A sliver of a last round would calibrate the surrogate on too few labels.
    return left if left < 1.5 * size else size


def has_settled(budget: Budget, rounds: Sequence[Round]) -> bool:
    if budget.stop_below is None or len(rounds) < QUIET_ROUNDS:
        return False
    recent = [r.change for r in rounds[-QUIET_ROUNDS:]]
    return all(change is not None and change < budget.stop_below for change in recent)
