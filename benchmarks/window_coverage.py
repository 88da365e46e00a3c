"""Whether windows hold what they claim, against a scan with the solver.

    python benchmarks/window_coverage.py [--seeds 0 1 2 3] [--labels 64] [--solves 8000] [--out DIR]

Particles conduct 30 times as well as their matrix, and the conductivity should lie in a range. In
the second study the matrix's own conductivity scatters too, which makes the score's peak flat.
The scan is made once, and serves every seed: a true window follows from it and the run's design.
"""

import argparse
from pathlib import Path

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from scipy import interpolate, stats

import smo_pyro as smo

PROCESS = smo.ParticleProcess(
    shape=(32, 32),
    volume_fraction=(0.1, 0.45),
    size=3.0,
    size_spread=0.1,
    aspect_ratio=2.0,
    alignment=0.0,
)
PHYSICS = smo.Homogenizer([smo.Thermal([1.0, 30.0])], {"k": "a11"}, refine=1)
LOW, HIGH, SCATTER = 2.3, 2.8, 0.3
FRACTIONS = np.linspace(0.2, 0.45, 11)
MATRIX = np.exp(np.linspace(-1.2, 1.2, 5))


def uncertain_matrix(process, surrogate, utility):
    phi = pyro.param("phi", process.initial_phi.clone)
    image = process.microstructure(phi, pyro.sample("psi", process.noise))
    matrix = pyro.sample("k_matrix", dist.LogNormal(0.0, SCATTER))
    kappa = pyro.sample("kappa", surrogate(image, conductivity_0=matrix))
    pyro.factor("utility", utility.log_value(kappa))


def scanned_scores(solves: int) -> dict[str, np.ndarray]:
    """At each of FRACTIONS, with the same noise. The matrix's scatter is integrated exactly."""
    scores = {"plain": [], "uncertain matrix": []}
    for fraction in FRACTIONS:
        torch.manual_seed(0)
        phi = PROCESS.with_setting(PROCESS.initial_phi, "volume_fraction", fraction)
        psi = PROCESS.noise.sample((solves,))
        parts = [PROCESS.microstructure(phi, part).round().byte() for part in psi.split(256)]
        images = torch.cat(parts).numpy()
        k = np.asarray(PHYSICS(images))[:, -1]
        scores["plain"].append(np.mean((k > LOW) & (k < HIGH)))
        few = images[: solves // 8]
        inputs = [{"conductivity_0": np.full(len(few), value)} for value in MATRIX]
        curves = np.log([np.asarray(PHYSICS(few, inputs=one))[:, -1] for one in inputs]).T
        ends = [interpolate.CubicSpline(c, np.log(MATRIX))(np.log([LOW, HIGH])) for c in curves]
        scores["uncertain matrix"].append(np.diff(stats.norm.cdf(ends, scale=SCATTER)).mean())
    return {name: np.array(values) for name, values in scores.items()}


def true_window(curve, centre: float) -> list[float]:
    grid = np.linspace(FRACTIONS[0], FRACTIONS[-1], 2001)
    failing = grid[curve(grid) < 0.9 * curve(centre)]
    return [max([grid[0], *failing[failing < centre]]), min([grid[-1], *failing[failing > centre]])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(4))
    parser.add_argument("--labels", type=int, default=64)
    parser.add_argument("--solves", type=int, default=8000, help="at each fraction of the scan")
    parser.add_argument("--out", type=Path, default=Path("runs/windows"), help="resumes from here")
    options = parser.parse_args()
    budget = {"labels": options.labels, "initial": 32, "per_round": 32, "verify": 256}
    plain = smo.Study(PROCESS, PHYSICS, smo.Box({"k": (LOW, HIGH)}), budget=budget)
    studies = {"plain": plain, "uncertain matrix": plain.replace(model=uncertain_matrix)}
    scan = options.out / f"scan_{options.solves}.npz"
    if not scan.exists():
        options.out.mkdir(parents=True, exist_ok=True)
        np.savez(scan, **scanned_scores(options.solves))
    for name, scores in np.load(scan).items():
        curve, held = interpolate.CubicSpline(FRACTIONS, scores), []
        for seed in options.seeds:
            result = smo.run(
                studies[name], options.out / f"{name}_{options.labels}_{seed}", seed=seed
            )
            window = result.windows["volume_fraction"]
            low, high = true_window(curve, result.parameters["volume_fraction"])
            held.append(window.possibly[0] <= low <= window.surely[0])
            held.append(window.surely[-1] <= high <= window.possibly[-1])
            print(f"{name}, seed {seed}: truly {low:.3f} to {high:.3f}; said {window}", flush=True)
        print(f"{name}: {sum(held)} of {len(held)} true ends lie between `surely` and `possibly`")


if __name__ == "__main__":
    main()
