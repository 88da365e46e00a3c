"""From sections of a cathode to the porosity and the particle size for a fast discharge.

    python examples/cathode/design.py FOLDER [PICTURES]

It leaves FOLDER/run/report.html, and the design's parameters for PyBaMM in FOLDER/pybamm.json.
PICTURES are segmented sections with the pores darkest, then the active material, then the binder;
give their pixel size in study.toml. Without any, it makes up its own.
"""

import dataclasses
import logging
import shutil
import sys
from pathlib import Path

import cell
import numpy as np
from scipy import ndimage

import smo_pyro as smo

HERE = Path(__file__).parent
POROSITY = (0.3, 0.55)  # what the calender can give
SIZE = (0.75, 1.3)  # what the powder's supplier can, as multiples of today's particle size


def made_up_sections(count=8, side=128):
    """(count, side, side): cuts through overlapping spheres, with binder in their crevices."""
    rng = np.random.default_rng(0)
    grid = np.ogrid[:side, :side, :side]
    active = np.zeros((side,) * 3, bool)
    while active.mean() < 0.55:
        centre, radius = rng.uniform(-8, side + 8, 3), 7 * rng.lognormal(0, 0.2)
        z, y, x = ((axis - at) ** 2 for axis, at in zip(grid, centre, strict=True))
        active |= x < radius**2 - y - z
    shelter = np.where(active, 0, ndimage.gaussian_filter(active.astype(float), 2.5))
    volume = np.where(shelter > np.quantile(shelter, 0.92), 2, active)
    return volume[side // count // 2 :: side // count].astype(np.uint8)


def fit_twin(sections, folder, window=48):
    """The study, whose process may vary only the porosity and the particles' size."""
    folder.mkdir(parents=True, exist_ok=True)
    file = folder / "study.toml"
    if not file.exists() or "[process]" not in file.read_text():
        for name in ("study.toml", "cell.py"):
            shutil.copy(HERE / name, folder)
        smo.fit(sections, file, sections=True, window=window)
    study = smo.load_study(file)
    today = study.process.parameters(study.process.initial_phi)
    solid = sorted(1 - porosity - today["binder_fraction"] for porosity in POROSITY)
    ranges = {"volume_fraction": solid, "size": [factor * today["size"] for factor in SIZE]}
    start = {name: today[name] for name in ranges}
    return study.replace(process=dataclasses.replace(study.process, **today | ranges, start=start))


def write_parameters(result, file):
    """For `pybamm.ParameterValues.from_json`, with the model options in cell.OPTIONS."""
    means = {name: float(values.mean()) for name, values in result.after.solved.items()}
    cell.parameters(**means).to_json(str(file))


def main(folder, *pictures):
    folder = Path(folder)
    study = fit_twin(list(pictures) or made_up_sections(), folder)
    result = smo.run(study, folder / "run")
    write_parameters(result, folder / "pybamm.json")
    print(result)
    return result


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("smo_pyro").setLevel(logging.INFO)
    main(*sys.argv[1:])
