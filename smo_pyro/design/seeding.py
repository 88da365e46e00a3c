"""Every stage of a run draws from its own stream, so it can be repeated alone."""

import random
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from smo_pyro.support.errors import InputError


def checked_seed(seed: int) -> int:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a whole number, zero or more, not {seed!r}")
    return int(seed)


@contextmanager
def seeded(seed: int, purpose: str, index: int = 0) -> Iterator[None]:
    """Seed the global generators that users' models may draw from, and restore them after."""
    entropy = [checked_seed(seed), zlib.crc32(purpose.encode()), index]
    stream = int(np.random.SeedSequence(entropy).generate_state(1)[0])
    python_state, numpy_state = random.getstate(), np.random.get_state()
    with torch.random.fork_rng(None if torch.cuda.is_initialized() else []):
        torch.manual_seed(stream)
        random.seed(stream)
        np.random.seed(stream)
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)


def label_seeds(count: int) -> np.ndarray:
    """One seed per solve, for noisy simulators."""
    return torch.randint(2**31 - 1, (count,), device="cpu").numpy()
