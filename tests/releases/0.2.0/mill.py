"""A process in plain NumPy: a two-phase alloy is cast, rolled and annealed.

It stands for any simulator of a process that has no gradient. Run as a program, it takes a JSON
file of settings, a seed and the file to write.
"""

import json
import sys
from pathlib import Path

import numpy as np

SIDE = 48


def rolled(settings: dict, rng: np.random.Generator) -> np.ndarray:
    """(48, 48) phase numbers; 1 is the conducting phase."""
    wy, wx = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(SIDE)] * 2, indexing="ij")
    # Each pass stretches the cast structure along x, and thins it along y.
    stretch = (1 - settings["reduction"] / 100) ** (-settings["passes"] / 2)
    grain = {"chill": 1.6, "sand": 2.6}[settings["mould"]]
    # Annealing is diffusion, which rounds the structure off again.
    rate = np.exp(12_000 * (1 / 1023 - 1 / (settings["temperature"] + 273)))
    spread = 2 + 0.1 * rate * settings["time"]
    blur = (grain * stretch * wx) ** 2 + (grain / stretch * wy) ** 2 + spread * (wx**2 + wy**2)
    field = np.fft.ifft2(np.fft.fft2(rng.normal(size=(SIDE, SIDE))) * np.exp(-blur / 4)).real
    return field > np.quantile(field, 1 - settings["silver"] / 100)


if __name__ == "__main__":
    file, seed, output = sys.argv[1:]
    np.save(output, rolled(json.loads(Path(file).read_text()), np.random.default_rng(int(seed))))
