"""Spinodoids as stiff as real bones, from labels that they share: `bones.py TABLE.csv`.

The table has a row for each bone: `sample`, its nine stiffnesses, and `published_error`.
"""

import csv
import sys
from pathlib import Path

import numpy as np
from design_jobs import OUT, print_table, run_jobs

import smo_pyro as smo

NAMES = ["C1111", "C2222", "C3333", "C1122", "C1133", "C2233", "C2323", "C1313", "C1212"]
WEIGHTS = np.array([1, 1, 1, 2, 2, 2, 1, 1, 1])
SHARED, OWN, VERIFY, PAIRS = 192, 32, 96, 6
LABEL_SET = OUT / "bones.nc"


def norm(stiffness: np.ndarray) -> float:
    return float(np.sqrt(WEIGHTS @ stiffness**2))


def study_for(bone: np.ndarray) -> smo.Study:
    scales = 0.2 * norm(bone) / np.sqrt(WEIGHTS)
    return smo.Study(
        smo.SpinodoidProcess((24, 24, 24), density=(0.2, 0.6), wavelength=8),
        smo.Homogenizer([smo.Elastic([0.0, 1.0], 0.3)], ndim=3),
        smo.Target(dict(zip(NAMES, bone, strict=True)), dict(zip(NAMES, scales, strict=True))),
        budget={"labels": OWN, "per_round": OWN, "verify": VERIFY},
        surrogate={"derivatives": False},
        inference={"particles": 4},  # four settings need few, and voxels are slow
    )


def bones(table: str) -> dict[str, tuple[np.ndarray, float]]:
    with Path(table).open() as file:
        rows = list(csv.DictReader(file))
    return {
        row["sample"]: (np.array([float(row[n]) for n in NAMES]), float(row["published_error"]))
        for row in rows
    }


def design(folder: Path, sample: str) -> list:
    bone, published = bones(sys.argv[1])[sample]
    study = study_for(bone).replace(budget={"start_from": [LABEL_SET]})
    result = smo.run(study, seed=0)
    mean, images = result.after.properties.mean(0), result.after.microstructures[:PAIRS]
    finer = study.simulator.refined(2)(images)[:, study.columns]
    shift = (finer - result.after.properties[:PAIRS]).mean(0)
    errors = [norm(stiffness - bone) / norm(bone) for stiffness in (mean, mean + shift)]
    change = f"{100 * (norm(mean + shift) / norm(mean) - 1):+.0f} %"
    return [result.parameters["density"], published, *errors, change]


def main() -> None:
    table = bones(sys.argv[1])
    OUT.mkdir(parents=True, exist_ok=True)
    smo.make_label_set(study_for(next(iter(table.values()))[0]), SHARED, LABEL_SET)
    rows = [[*case, *row] for case, row in run_jobs(design, [(name,) for name in table]).items()]
    medians = np.median([row[2:5] for row in rows], 0).tolist()
    header = ["Bone", "Density", "Published error", "Our error", "At refine = 2", "Stiffness there"]
    print_table(header, [*rows, ["Median", "", *medians, ""]])
    print(f"{SHARED + OWN * len(table)} labels in all")


if __name__ == "__main__":
    main()
