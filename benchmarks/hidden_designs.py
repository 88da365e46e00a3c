"""Studies made by hiding a `phi` and putting a box round its properties. All use the defaults."""

from dataclasses import replace
from pathlib import Path

from design_jobs import VERIFY, print_table, run_jobs

import smo_pyro as smo

HALF_WIDTH = 1.5  # of the box, in standard deviations of the hidden design's properties
BOX_SOLVES = 512


def problems() -> dict[str, tuple[smo.SpectralProcess, smo.Homogenizer]]:
    glass_in_epoxy = smo.Elastic([3e9, 72e9], [0.35, 0.22], plane="stress")
    metal_in_ceramic = [smo.Thermal([30, 390]), smo.Elastic([380e9, 120e9], [0.22, 0.34])]
    return {
        "foam": (
            smo.SpectralProcess((48, 64), 0.65),
            smo.Homogenizer([smo.Thermal([0.026, 26])], {"conductivity": "a11"}),
        ),
        "tilted rock": (
            smo.SpectralProcess((48, 48), 0.4, tilted=True),
            smo.Homogenizer([smo.Thermal([1e-15, 2e-14])], {"along": "a11", "cross": "a12"}),
        ),
        "glass in epoxy": (
            smo.SpectralProcess((64, 64), 0.3),
            smo.Homogenizer([glass_in_epoxy], {"x": "C1111", "y": "C2222", "shear": "C1212"}),
        ),
        "cermet": (
            smo.SpectralProcess((48, 48), 0.45),
            smo.Homogenizer(
                metal_in_ceramic,
                {"x": "a11", "y": "a22", "shear": "C1212", "poisson": "C1122 / C2222"},
            ),
        ),
    }


def hidden(folder: Path, name: str) -> list:
    import torch

    process, physics = problems()[name]
    torch.manual_seed(list(problems()).index(name))
    phi = 5 * torch.randn_like(process.initial_phi)
    images = process.microstructure(phi, process.noise.sample((BOX_SOLVES,))).byte().numpy()
    values = physics(images)[:, -len(physics.names) :]
    centre, reach = values.mean(0), HALF_WIDTH * values.std(0)
    box = smo.Box(
        dict(zip(physics.names, zip(centre - reach, centre + reach, strict=True), strict=True))
    )
    study = smo.Study(process, physics, box, budget={"verify": VERIFY})
    answer = study.replace(process=replace(process, phi=tuple(phi.tolist())))
    start, best = (smo.verify(candidate, VERIFY, seed=0).value for candidate in (study, answer))
    result = smo.run(study, folder)
    return [len(physics.names), start, best, result.score.value, result.believed]


if __name__ == "__main__":
    rows = run_jobs(hidden, [(name,) for name in problems()])
    header = ["Study", "Properties", "Start", "Hidden `phi`", "Design", "Believed"]
    print_table(header, [[*name, *row] for name, row in rows.items()])
