"""What the robust design of models/uncertain_moduli.py achieves."""

import math
import runpy
import sys
from dataclasses import replace

from design_jobs import ROOT, print_table

import smo_pyro as smo

SEEDS = range(3)


def moduli() -> None:
    """The least stiff phase that still bears the load, with and without its modulus's scatter."""
    process = smo.SpinodoidProcess((32, 32), density=(0.15, 0.85))
    physics = smo.Homogenizer([smo.Elastic([1.0, 20.0], 0.3), smo.Geometry()])
    lean = smo.Maximize("fraction_0", {"C1111": (8.0, math.inf)})
    nominal = smo.Study(process, physics, lean, budget=128)
    robust = nominal.replace(model=runpy.run_path(f"{ROOT}/models/uncertain_moduli.py")["model"])
    rows = []
    for seed in SEEDS:
        row: list = [seed]
        for study in (nominal, robust):
            result = smo.run(study.replace(budget={"verify": 16}), seed=seed)
            exact = smo.verify(replace(result, study=nominal), 512, seed=1)
            scattered = smo.verify(replace(result, study=robust), 1024, seed=1)
            row += [result.parameters["density"], exact.value, scattered.value]
        rows.append(row)
        print(*row, file=sys.stderr)
    columns = ("fraction", "score at the median", "score under scatter")
    print_table(["Seed", *(f"{n}: {c}" for n in ("Nominal", "Robust") for c in columns)], rows)


if __name__ == "__main__":
    moduli()
