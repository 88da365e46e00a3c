"""Belief against verified score at 256 labels, where many samples have no path across."""

import sys
from pathlib import Path
from unittest import mock

import numpy as np
from design_jobs import VERIFY, print_table, run_jobs

import smo_pyro as smo

SHAPE, WAVENUMBER = (32, 32), 25
SEEDS = range(3)
CONDUCTION = smo.Thermal([1, 0], "faces", "fv")
# The pores' share, the physics and the box. In 2-D, pores stop crossing both ways near one half.
STUDIES = {
    "permeability": (0.55, smo.Flow(0), {"K11": (4e-14, np.inf), "K22": (4e-14, np.inf)}),
    "tortuosity": (0.55, CONDUCTION, {"tortuosity_x": (1, 5), "tortuosity_y": (1, 5)}),
    "narrow band": (0.45, CONDUCTION, {"a11": (0.06, 0.12)}),
}


def design(folder: Path, name: str, seed: int, clusters: bool = True) -> dict[str, float]:
    pores, problem, box = STUDIES[name]
    process = smo.SpectralProcess(SHAPE, volume_fraction=1 - pores, max_wavenumber=WAVENUMBER)
    physics = smo.Homogenizer([problem], pixel_size=1e-6)
    study = smo.Study(process, physics, smo.Box(box), budget={"labels": 256, "verify": VERIFY})
    if clusters:
        result = smo.run(study, folder, seed=seed)
    else:
        with mock.patch("smo_pyro.surrogate.teaching.find_blockings", return_value={}):
            result = smo.run(study, folder, seed=seed)
    values = result.after.properties
    return {
        "Blocked": float(((values == 0) | (values > 1e8)).any(1).mean()),
        "Verified": result.score.value,
        "Believed": result.believed,
    }


def main(names: list[str]) -> None:
    cases = [(name, seed, True) for name in names for seed in SEEDS]
    runs = run_jobs(design, [*cases, *((name, 0, False) for name in names)])
    header = ["Study", "Seed", "Cluster search", *next(iter(runs.values()))]
    print_table(header, [[*case, *found.values()] for case, found in runs.items()])


if __name__ == "__main__":
    main(sys.argv[1:] or list(STUDIES))
