"""Draw and label a whole set. Only drawing imports torch, on rank 0."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from smo_pyro.errors import InputError
from smo_pyro.files import Location, prepare_output
from smo_pyro.labels import label_set
from smo_pyro.labels.workers import on_root
from smo_pyro.labels.workers.stream import progress_bar
from smo_pyro.limits import check_count
from smo_pyro.study_file import read_study

CELLS_DRAWN_AT_ONCE = 2**28
MOST_DRAWN_AT_ONCE = 2048


def make_label_set(
    study: Any, n: int, out: Location, *, seed: int = 0, fixed_phi: bool = False
) -> Path:
    """Draw `n` microstructures from a study's process, and label them into `out` (.nc, .h5).

    They are spread over `phi` like the first round of a run, or drawn at the starting `phi`.
    The same call resumes. Under mpiexec, ranks other than 0 return None.
    """

    def job() -> Path:
        if not isinstance(n, int | np.integer) or n < 1:
            raise InputError(f"n must be a whole number, at least 1, not {n!r}")
        check_count(n)
        path, loaded = prepare_output(out, label_set.SUFFIXES), study
        if isinstance(study, str | os.PathLike):
            (file := read_study(study)).require("process", "physics")
            loaded = file.build(only_to_draw=True)
        _draw_and_store(loaded, int(n), path, seed, fixed_phi)
        return path

    return on_root(job)  # type: ignore[return-value]


def _draw_and_store(study: Any, n: int, path: Path, seed: int, fixed_phi: bool) -> None:
    from smo_pyro.design.proposal import initial_batch
    from smo_pyro.design.seeding import checked_seed, label_seeds, seeded
    from smo_pyro.run_folder.fingerprint import describe

    forward = study.forward_model()
    check_count(n, forward.shape)
    origin = {"seed": checked_seed(seed), "fixed_phi": fixed_phi}
    origin |= {"process": describe(study.process), "model": describe(study.model)}
    most = max(1, min(MOST_DRAWN_AT_ONCE, CELLS_DRAWN_AT_ONCE // math.prod(forward.shape)))
    with (
        label_set.open_label_set(path, study.simulator, (n, *forward.shape), origin) as writer,
        progress_bar(n) as bar,
    ):
        for start in range(0, n, most):
            size = min(most, n - start)
            with seeded(seed, "label set", start):
                if fixed_phi:
                    images = forward.draw(forward.initial, size).microstructures.numpy()
                else:
                    images = initial_batch(forward, size).specimens.microstructures
                seeds = label_seeds(size)
            writer.fill(start, np.asarray(images), seeds, bar.update)
