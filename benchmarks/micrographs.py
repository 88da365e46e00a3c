"""Fit each micrograph, and compare samples of the fit with it.

python benchmarks/micrographs.py IMAGE...
"""

import argparse
import logging
from pathlib import Path

import numpy as np
import torch

from smo_pyro.api.fit import fit
from smo_pyro.images import read_images
from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.problems import Thermal
from smo_pyro.twin.statistics import autocovariance

SAMPLES, SOLVED, MAX_LAG = 32, 8, 16
CONDUCTIVITY = {2: [1.0, 10.0], 3: [1.0, 3.0, 10.0]}


def compare(path: Path) -> list[str]:
    (micrograph,) = read_images(path)
    fitted = fit(path)
    process, image = fitted.process, micrograph.image
    torch.manual_seed(0)
    samples = process.microstructure(process.initial_phi, process.noise.sample((SAMPLES,)))
    samples = samples.numpy().astype(np.uint8)
    error = max(
        abs(autocovariance(samples, phase, MAX_LAG) - autocovariance([image], phase, MAX_LAG)).max()
        for phase in range(process.phases)
    )
    solver = Homogenizer([Thermal(CONDUCTIVITY[process.phases])], {"mean": "(a11 + a22) / 2"})
    real, made = solver(image[None])[0, -1], solver(samples[:SOLVED])[:, -1]
    return [
        path.stem,
        f"{np.mean(image == 1):.3f}",
        f"{np.mean(samples == 1):.3f}",
        f"{error:.3f}",
        f"{real:.2f}",
        f"{made.mean():.2f} ± {made.std(ddof=1):.2f}",
        "yes" if fitted.warnings else "no",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Compare micrographs with their fitted process.")
    parser.add_argument("images", nargs="+", type=Path, help="segmented, one image a file")
    paths = parser.parse_args().images
    logging.disable(logging.WARNING)
    print(
        "| Image | Phase 1: image | samples | Largest autocovariance error "
        "| Conductivity: image | samples | Warns |\n" + "| --- " * 7 + "|"
    )
    for path in paths:
        print("|", " | ".join(compare(path)), "|", flush=True)
