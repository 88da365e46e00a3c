"""How older formats stored a round."""

import re
from pathlib import Path

import numpy as np
import torch

from smo_pyro.design.learning import new_surrogate
from smo_pyro.design.problem import Problem
from smo_pyro.support.archive import DamagedFile, Record, read_record
from smo_pyro.surrogate.learner import TrainedSurrogate, load_weights
from smo_pyro.surrogate.storage import with_last_layers


def surrogate_of_format_1(problem: Problem, record: Record) -> TrainedSurrogate:
    """It held the weights alone, under other names."""
    weights = {}
    for key, array in record.items():
        key = re.sub(r"^(members\.\d+)\.(centre|spread|sign)$", r"\1.scaling.\2", key)
        if key not in ("centre", "spread"):
            key = f"ensemble.{key}"
        weights[key] = array
        if key.endswith(".scaling.sign"):
            weights[key.removesuffix("sign") + "knee"] = np.zeros_like(array)
    with torch.random.fork_rng([]):
        surrogate = new_surrogate(problem, helped=False)
    load_weights(surrogate, with_last_layers(weights))
    return surrogate


def began_without_emulator(first_batch: Path) -> bool:
    """Format 1 ran a process with no gradient like any other, and such a run goes on so."""
    try:
        return "calls" not in read_record(first_batch)
    except (OSError, DamagedFile):
        return False
