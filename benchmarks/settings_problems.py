"""Two processes in NumPy, with four settings and with ten, and a box of conductivities for each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import smo_pyro as smo
from smo_pyro.process.setting import Setting

SIDE = 32
WY, WX = np.meshgrid(
    2 * np.pi * np.fft.fftfreq(SIDE), 2 * np.pi * np.fft.rfftfreq(SIDE), indexing="ij"
)
PORE = np.indices((3, 3)).reshape(2, 1, 9)


def _field(rng: np.random.Generator, amplitude: np.ndarray) -> np.ndarray:
    return np.fft.irfft2(np.fft.rfft2(rng.normal(size=(SIDE, SIDE))) * amplitude)


def _highest(field: np.ndarray, fraction: float) -> np.ndarray:
    return field >= np.sort(field, axis=None)[-round(fraction * field.size)]


def _rate(temperature: float) -> float:
    return np.exp(9_000 * (1 / 1023 - 1 / (temperature + 273)))


def annealed(settings: dict, rng: np.random.Generator) -> np.ndarray:
    """An alloy is rolled, then annealed: that coarsens it, and dissolves some of phase 1."""
    stretch = 1 / (1 - settings["reduction"])
    spread = 1 + 0.05 * _rate(settings["temperature"]) * settings["time"]
    blur = (1.5 * stretch * WX) ** 2 + (1.5 / stretch * WY) ** 2 + spread * (WX**2 + WY**2)
    field = _field(rng, np.exp(-blur / 4))
    dissolved = 0.15 * ((settings["temperature"] - 600) / 300) ** 2
    return _highest(field, settings["alloying"] * (1 - dissolved))


def extruded(settings: dict, rng: np.random.Generator) -> np.ndarray:
    """A blend demixes, is drawn at an angle and annealed; fibres and pores are mixed in."""
    angle = np.radians(settings["angle"])
    along = WX * np.cos(angle) + WY * np.sin(angle)
    across = WY * np.cos(angle) - WX * np.sin(angle)
    wave = np.hypot(along * settings["draw"], across) * settings["spacing"] / (2 * np.pi)
    ring = np.exp(-(((wave - 1) / settings["disorder"]) ** 2) / 2)
    spread = 0.03 * _rate(settings["temperature"]) * settings["time"]
    field = _field(rng, (ring + 0.01) * np.exp(-spread * (WX**2 + WY**2) / 4))
    image = _highest(field, settings["blend"])
    fibres = rng.poisson(settings["fibres"])
    turns = angle + rng.normal(size=(fibres, 1)) / settings["draw"]
    steps = np.linspace(-0.5, 0.5, 40) * settings["fibre_length"]
    y, x = rng.uniform(0, SIDE, (2, fibres, 1)) + steps * np.stack([np.sin(turns), np.cos(turns)])
    image[y.astype(int) % SIDE, x.astype(int) % SIDE] = True
    # Moisture boils into pores, and more so when it is hot.
    pores = rng.poisson(settings["moisture"] * (2 + (settings["temperature"] - 600) / 30))
    y, x = rng.integers(SIDE, size=(2, pores, 1)) + PORE
    image[y % SIDE, x % SIDE] = False
    return image


class Problem(NamedTuple):
    """A design is a row of positions, from 0 to 1 in each setting's range."""

    function: Callable[[dict, np.random.Generator], np.ndarray]
    settings: dict[str, Setting]
    box: dict[str, tuple[float, float]]

    @property
    def limits(self) -> np.ndarray:
        """(2, properties): the low ends, and the high ends."""
        return np.array(list(self.box.values())).T

    def solve(self, designs: np.ndarray, rng: np.random.Generator, draws: int = 1) -> np.ndarray:
        """(designs, draws, properties), from one call and one solve each."""
        images = []
        for design in designs:
            ranges = zip(self.settings.items(), design.tolist(), strict=True)
            values = {name: one.value_at(position) for (name, one), position in ranges}
            images += [self.function(values, rng) for _ in range(draws)]
        labels = PHYSICS(np.array(images, np.uint8))
        columns = [PHYSICS.outputs.index(name) for name in self.box]
        return labels[:, columns].reshape(len(designs), draws, -1)

    def score(self, design: np.ndarray, draws: int = 2048) -> float:
        """The share of fresh solves in the box. No search uses this seed."""
        solved = self.solve(design[None], np.random.default_rng(987_654_321), draws)[0]
        return float(((solved >= self.limits[0]) & (solved <= self.limits[1])).all(1).mean())


PHYSICS = smo.Homogenizer([smo.Thermal([1.0, 20.0])])
HEAT = {"temperature": Setting(600, 900), "time": Setting(5, 300, log=True)}
FOUR = {"alloying": Setting(0.2, 0.7), "reduction": Setting(0, 0.7), **HEAT}
TEN = {
    "blend": Setting(0.15, 0.65),
    "spacing": Setting(4, 16, log=True),
    "disorder": Setting(0.15, 1),
    "draw": Setting(1, 6, log=True),
    "angle": Setting(-20, 70),
    "fibres": Setting(0, 12),
    "fibre_length": Setting(4, 20),
    "moisture": Setting(0, 1),
    **HEAT,
}
PROBLEMS = {
    4: Problem(annealed, FOUR, {"a11": (5.0, 6.2), "a22": (2.0, 2.5)}),
    10: Problem(extruded, TEN, {"a11": (7.4, 8.6), "a22": (2.7, 3.3)}),
}
