"""How many threads torch uses."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch

from smo_pyro.design.recipe import Recipe

VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS")


@contextmanager
def threads_for(shape: Sequence[int]) -> Iterator[None]:
    """One for a small grid, unless the user has set their number.

    Threads meet after each of a step's hundreds of small operations. On a busy machine each such
    meeting waits for the scheduler, and a run takes ten times as long. The choice
    does not depend on the load, since it changes the rounding.
    """
    before = torch.get_num_threads()
    is_given = any(name in os.environ for name in VARIABLES)
    if math.prod(shape) < Recipe.large_grid and not is_given:
        torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
