"""Makes the pictures that the tutorials start from, which stand in for a laboratory's.

python examples/make_tutorial_files.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import torch
from PIL import Image

import smo_pyro as smo

TRIALS, SIDE = 24, 96
CRITICAL_TEMPERATURE = 400  # °C: the blend separates below it
SETTINGS = {
    "filler (%)": smo.Setting(35, 65, whole=True),
    "temperature (°C)": smo.Setting(150, 250, whole=True),
    "time (min)": smo.Setting(20, 120, log=True, whole=True),
    "draw_ratio": smo.Setting(1, 3),
}


def ceramic(rng: np.random.Generator) -> torch.Tensor:
    """Round grains that fill 40 % of the picture."""
    grains = smo.ParticleProcess(
        (256, 256), volume_fraction=0.4, size=7, size_spread=0.2, aspect_ratio=1, alignment=0
    )
    return _drawn(grains, rng)


def filter_section(rng: np.random.Generator, side: int = 128) -> np.ndarray:
    """A cut through overlapping spheres, which leave 40 % of pores."""
    radius, solid = 4.5, 0.6
    corner = np.array([side + radius, side + radius, radius])
    volume = np.prod(corner + radius)
    spheres_per_voxel = -np.log(1 - solid) / (4 / 3 * np.pi * radius**3)
    centres = rng.uniform(-radius, corner, (rng.poisson(spheres_per_voxel * volume), 3))
    rows, columns = np.ogrid[:side, :side]
    section = np.zeros((side, side), bool)
    for x, y, z in centres:
        section |= (columns - x) ** 2 + (rows - y) ** 2 + z**2 < radius**2
    return section


def annealed_film(
    filler: float, temperature: float, time: float, draw_ratio: float, rng: np.random.Generator
) -> torch.Tensor:
    """A blend that is drawn along x while it separates. `fit --settings` has to learn this."""
    furnace = smo.CahnHilliardProcess(
        (SIDE, SIDE),
        composition=filler / 100,
        quench_depth=(CRITICAL_TEMPERATURE - temperature) / 250,
        annealing_time=2 * time,
        anisotropy=draw_ratio,
        interface_width=1.3,
    )
    return _drawn(furnace, rng)


def _drawn(process: smo.Process, rng: np.random.Generator) -> torch.Tensor:
    psi = torch.tensor(rng.normal(size=process.noise.event_shape), dtype=torch.float32)
    return process.microstructure(process.initial_phi, psi)


def _save(image: torch.Tensor | np.ndarray, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.asarray(image) > 0.5).convert("L").save(path, optimize=True)


def save_sections(folder: Path) -> None:
    for number in range(1, 9):
        _save(filter_section(np.random.default_rng(number)), folder / f"sections/{number}.png")


def main(folder: Path) -> None:
    save_sections(folder)
    rng = np.random.default_rng(0)
    _save(ceramic(rng), folder / "micrograph.png")
    # A Latin hypercube: each setting takes evenly spread values, in an order of its own.
    columns = [rng.permutation(np.linspace(0, 1, TRIALS)) for _ in SETTINGS]
    rows = [",".join(["file", *SETTINGS])]
    for number, positions in enumerate(np.transpose(columns), 1):
        pairs = zip(SETTINGS.values(), positions, strict=True)
        values = [round(setting.value_at(position), 2) for setting, position in pairs]
        _save(annealed_film(*values, rng), folder / (name := f"trials/{number:02}.png"))
        rows.append(",".join([name, *(f"{value:g}" for value in values)]))
    (folder / "trials.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "tutorial")
