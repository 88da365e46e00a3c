"""A second box for Case 1: from the first run's labels, and from none."""

from pathlib import Path

import numpy as np
import torch
from design_jobs import ROOT, VERIFY, print_table, run_jobs

import smo_pyro as smo

STUDY = ROOT / "examples/multiphysics.toml"
SECOND_BOX = smo.Box({"conductivity": (12.5, 15.0), "stiffness": (4.75, 7.0)})
SEED = 1  # of the second runs; the first has seed 0
NEW_LABELS = (0, 128)
FRESH_LABELS = (512,)


def second_run(folder: Path, first: str | None, labels: int) -> list:
    study = smo.load_study(STUDY).replace(
        objective=SECOND_BOX, budget={"labels": labels, "verify": VERIFY, "start_from": first or ()}
    )
    result = smo.run(study, folder, seed=SEED)
    return [labels, result.score.value, result.believed]


def from_first(folder: Path, first: str) -> list[list]:
    rows, earlier = [], smo.open_run(first)
    images = smo.sample(earlier, 512, seed=SEED)
    truth = smo.label(STUDY, images)

    def errors(surrogate: smo.TrainedSurrogate) -> str:
        table = smo.predict(surrogate, images)
        sizes = (np.sqrt(np.mean((table[n] - truth[n]) ** 2)) for n in surrogate.names)
        return ", ".join(f"{size:.3f}" for size in sizes)

    missed = SECOND_BOX.score(torch.from_numpy(earlier.after.properties)).value
    rows.append(["the first run", "", missed, "", errors(earlier.surrogate)])
    for labels in NEW_LABELS:
        row = second_run(folder, first, labels)
        rows.append(["`start_from` it", *row, errors(smo.load_surrogate(folder))])
    return rows


def fresh(folder: Path) -> list[list]:
    return [["a fresh run", *second_run(folder, None, labels), ""] for labels in FRESH_LABELS]


def reused(folder: Path) -> list[list]:
    smo.run(smo.load_study(STUDY), folder / "first", seed=0)
    return from_first(folder / "second", str(folder / "first"))


if __name__ == "__main__":
    rows = [*run_jobs(reused, [()])[()], *run_jobs(fresh, [()])[()]]
    print_table(["Design", "New labels", "Verified", "Believed", "Errors at the first"], rows)
