"""How well a process learnt from pictures predicts, and how well it designs.

python benchmarks/learnt_process.py predict TABLE.csv [--crop RANGES]
python benchmarks/learnt_process.py design [--seeds 0 1 2] [--pictures 4] [--side 32]
python benchmarks/learnt_process.py best

`design` learns examples/annealing.toml's process from pictures at 24 settings, designs on what it
has learnt, and scores that design on the true process. `best` searches the true process directly.
"""

import argparse
import logging
import statistics
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from scipy.stats import qmc

import smo_pyro as smo

TRIALS, SCORED = 24, 2048
TRUE = smo.CahnHilliardProcess((32, 32))
PHYSICS = smo.Homogenizer([smo.Thermal([1.0, 20.0])], {"along": "a11", "across": "a22"})
BOX = {"along": (6.0, 9.5), "across": (1.0, 2.8)}


def true_score(phi: torch.Tensor, draws: int, seed: int) -> float:
    noise = torch.randn(draws, *TRUE.noise.event_shape, generator=torch.manual_seed(seed))
    images = torch.cat([TRUE.microstructure(phi, psi) for psi in noise.split(128)])
    labels = PHYSICS(images.numpy().astype(np.uint8))
    values = labels[:, [PHYSICS.outputs.index(name) for name in BOX]]
    low, high = np.transpose(list(BOX.values()))
    return float(((low <= values) & (values <= high)).all(1).mean())


def write_trials(folder: Path, seed: int, pictures: int, side: int) -> torch.Tensor:
    """Pictures on a Latin hypercube of settings, and their table. Returns each trial's phi."""
    process = replace(TRUE, shape=(side, side))
    phis = torch.tensor(qmc.LatinHypercube(4, seed=seed).random(TRIALS)).logit().float()
    torch.manual_seed(seed)
    rows = [",".join(["file", *process.settings])]
    for number, phi in enumerate(phis):
        images = process.microstructure(phi, process.noise.sample((pictures,)))
        np.save(folder / f"{number}.npy", images.numpy().astype(np.uint8))
        rows.append(",".join([f"{number}.npy", *map(str, process.parameters(phi).values())]))
    (folder / "trials.csv").write_text("\n".join(rows))
    return phis


def design(seeds: list[int], pictures: int, side: int) -> None:
    print("| Seed | Best trial | Design: on the learnt process | on the true process | Settings |")
    print("| --- " * 5 + "|")
    scores = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            tried = write_trials(Path(folder), seed, pictures, side)
            learnt = smo.fit_settings(Path(folder, "trials.csv"), window=TRUE.shape[0]).process
        study = smo.Study(learnt, PHYSICS, smo.Box(BOX), budget={"labels": 256, "verify": 512})
        result = smo.run(study, seed=seed)
        phi = TRUE.initial_phi
        for name, value in result.parameters.items():
            phi = TRUE.with_setting(phi, name, value)
        scores.append(true_score(phi, SCORED, 1000 + seed))
        best_tried = true_score(max(tried, key=lambda phi: true_score(phi, 32, seed)), 512, 1000)
        settings = ", ".join(f"{value:.3g}" for value in result.parameters.values())
        figures = f"{best_tried:.2f} | {result.score.value:.2f} | {scores[-1]:.2f}"
        print(f"| {seed} | {figures} | {settings} |", flush=True)
    print(f"Median on the true process: {statistics.median(scores):.2f}")


def best() -> None:
    """The cross-entropy method, on the true process and the solver."""
    torch.manual_seed(0)
    candidates = TRUE.random_phi(128)
    for number, draws in enumerate([16, 32, 64, 128, 256, 256]):
        scores = torch.tensor([true_score(phi, draws, number) for phi in candidates])
        elite = candidates[scores.topk(6).indices]
        candidates = TRUE.project(elite.mean(0) + (1.3 * elite.std(0)) * torch.randn(24, 4))
    phi = elite.mean(0)
    print(f"{true_score(phi, SCORED, 1000):.3f} at {TRUE.parameters(phi)}")


def predict(table: Path, crop: str | None) -> None:
    solver = smo.Homogenizer([smo.Thermal([1.0, 10.0])], {"along_x": "a11", "along_y": "a22"})
    fitted = smo.fit_settings(table, simulator=solver, solves=16, crop=crop)
    print(fitted.summary(), *fitted.warnings, sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("task", choices=("predict", "design", "best"))
    parser.add_argument("table", nargs="?", type=Path, help="for predict: two-phase trials")
    parser.add_argument("--crop", help="for predict: as for smo-pyro fit")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2, 3, 4])
    parser.add_argument("--pictures", type=int, default=4, help="at each setting")
    parser.add_argument("--side", type=int, default=32, help="of a picture, in pixels")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    if arguments.task == "predict":
        predict(arguments.table, arguments.crop)
    elif arguments.task == "design":
        design(arguments.seeds, arguments.pictures, arguments.side)
    else:
        best()
