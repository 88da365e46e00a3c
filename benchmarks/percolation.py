"""Belief against verified score at 256 labels, where many samples have no path across."""

import sys
from pathlib import Path

import numpy as np
from design_jobs import VERIFY, print_table, run_jobs

import smo_pyro as smo

SHAPE, WAVENUMBER = (32, 32), 25
SEEDS = range(2)
CONDUCTION = smo.Thermal([1, 0], "faces", "fv")
# The pores' share, the physics and the box. In 2-D, pores stop crossing both ways near one half.
STUDIES = {
    "permeability": (0.55, smo.Flow(0), {"K11": (4e-14, np.inf), "K22": (4e-14, np.inf)}),
    "tortuosity": (0.55, CONDUCTION, {"tortuosity_x": (1, 5), "tortuosity_y": (1, 5)}),
    "narrow band": (0.45, CONDUCTION, {"a11": (0.06, 0.12)}),
}


def design(folder: Path, name: str, seed: int) -> dict[str, float]:
    pores, problem, box = STUDIES[name]
    process = smo.SpectralProcess(SHAPE, volume_fraction=1 - pores, max_wavenumber=WAVENUMBER)
    physics = smo.Homogenizer([problem], pixel_size=1e-6)
    study = smo.Study(process, physics, smo.Box(box), budget={"labels": 256, "verify": VERIFY})
    result = smo.run(study, folder, seed=seed)
    values = result.after.properties
    return {
        "Blocked": float(((values == 0) | (values > 1e8)).any(1).mean()),
        "Verified": result.score.value,
        "Believed": result.believed,
    }


def main(names: list[str]) -> None:
    runs = run_jobs(design, [(name, seed) for name in names for seed in SEEDS])
    header = ["Study", "Seed", *next(iter(runs.values()))]
    print_table(header, [[*case, *found.values()] for case, found in runs.items()])


if __name__ == "__main__":
    main(sys.argv[1:] or list(STUDIES))
