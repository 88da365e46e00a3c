"""How many labels each round buys, how many calls of the process it makes, and when to stop."""

from smo_pyro.design.schedule import round_size
from smo_pyro.design.state import State
from smo_pyro.emulation.calls import calls_made
from smo_pyro.options import Budget

CALLS_A_LABEL = 8
FEWEST_CALLS = 512  # by default, for a run whose surrogate has learnt from another's labels
MOST_UNLABELLED = 384  # in a round: the emulator could use no more
UNLABELLED_PIXELS = 2**28  # in a round, since they are all stored
ROUNDS_WITHOUT_LABELS = 4  # a few rounds place the calls better than one
FIRST_LABELS, LATER_LABELS = 16, 32


def call_budget(budget: Budget) -> int:
    if budget.process_calls:
        return budget.process_calls
    if budget.start_from:
        return max(CALLS_A_LABEL * budget.labels, FEWEST_CALLS)
    return CALLS_A_LABEL * budget.labels


def is_spent(budget: Budget, state: State) -> bool:
    if calls_made(state.calls) >= call_budget(budget):
        return True
    enough = budget.labels > 0 or len(state.rounds) >= ROUNDS_WITHOUT_LABELS
    return enough and state.bought >= budget.labels


def label_count(budget: Budget, state: State) -> int:
    """The total grows as 16, 32, 64, 96, 128, 192, 256, ...: an emulator gains from many rounds."""
    is_given = bool(budget.per_round)
    if not state.rounds:
        is_given = bool(budget.initial or budget.start_from)
    if is_given:
        return round_size(budget, state.bought, is_first=not state.rounds)
    size, left = FIRST_LABELS, budget.labels - state.bought
    if state.bought >= LATER_LABELS:
        size = max(LATER_LABELS, 2 ** state.bought.bit_length() // 4)
    # A sliver of a last round would teach too little.
    return left if left < 1.5 * size else size


def call_count(budget: Budget, state: State, labels: int, pixels: int) -> int:
    """The share of the calls that are left, for a round with so many labels."""
    left, labels_left = call_budget(budget) - calls_made(state.calls), budget.labels - state.bought
    if labels:
        share = left * labels // max(labels, labels_left)
    else:
        later = ROUNDS_WITHOUT_LABELS - len(state.rounds)
        share = max(0, left - labels_left) // max(1, later)
    most = labels + min(MOST_UNLABELLED, UNLABELLED_PIXELS // pixels)
    return min(left, max(1, labels, min(share, most)))
