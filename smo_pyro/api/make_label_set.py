"""Draw and label a whole set. Only drawing imports torch, on rank 0."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from smo_pyro.identity.description import describe
from smo_pyro.labels import label_set
from smo_pyro.labels.workers import on_root
from smo_pyro.labels.workers.stream import progress_bar
from smo_pyro.study_file import read_study
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import Location, prepare_output
from smo_pyro.support.limits import check_count

if TYPE_CHECKING:
    from smo_pyro.design.study import Study

CELLS_DRAWN_AT_ONCE = 2**28
MOST_DRAWN_AT_ONCE = 2048


def make_label_set(
    study: "Study | Location",
    n: int,
    out: Location,
    *,
    seed: int = 0,
    fixed_phi: bool = False,
    keep_labels: bool = False,
) -> Path:
    """Draw microstructures from a study's process, and label them. The same call resumes.

    Args:
        study: A `Study`, or a study file with [process] and [physics].
        n: How many to draw.
        out: The label set (.nc, .h5), for studies to start from.
        seed: Fixes every random choice.
        fixed_phi: Draw them at the starting `phi`, not spread like the first round of a run.
        keep_labels: Vouches that a change to your own code or files leaves the labels that are
            stored in `out` true, so that they are kept.

    Returns:
        The path of the label set.
    """

    def job() -> Path:
        if not isinstance(n, int | np.integer) or n < 1:
            raise InputError(f"n must be a whole number, at least 1, not {n!r}")
        check_count(n)
        path = prepare_output(out, label_set.SUFFIXES)
        if isinstance(study, str | os.PathLike):
            (file := read_study(study)).require("process", "physics")
            loaded = file.build(only_to_draw=True)
        else:
            loaded = study
        _draw_and_store(loaded, int(n), path, seed, fixed_phi, keep_labels)
        return path

    return on_root(job)


def _draw_and_store(
    study: "Study", n: int, path: Path, seed: int, fixed_phi: bool, keep_labels: bool
) -> None:
    from smo_pyro.design.proposal import initial_batch
    from smo_pyro.design.seeding import checked_seed, label_seeds, seeded

    forward = study.forward_model()
    check_count(n, forward.shape)
    origin = {
        "seed": checked_seed(seed),
        "fixed_phi": bool(fixed_phi),
        "process": describe(study.process),
        "model": describe(study.model, trained=True),
    }
    opened = label_set.open_label_set(
        path,
        study.simulator,
        (n, *forward.shape),
        origin,
        forward.inputs,
        keep_labels=keep_labels,
        recheck=study.budget.recheck,
    )
    most = max(1, min(MOST_DRAWN_AT_ONCE, CELLS_DRAWN_AT_ONCE // math.prod(forward.shape)))
    with opened as writer, progress_bar(n) as bar:
        for start in range(0, n, most):
            size = min(most, n - start)
            with seeded(seed, "label set", start):
                if fixed_phi:
                    drawn = forward.draw(forward.initial, size).specimens(label_seeds(size))
                else:
                    drawn = initial_batch(forward, size).specimens
            writer.fill(start, drawn, bar.update)
