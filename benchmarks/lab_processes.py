"""Four hidden processes for a lab's campaigns, with 3 to 8 settings.

A specimen is a microstructure of 32 x 32 pixels. The lab's instrument reads its two conductivities
15 % low and with 1 % of noise, and the box is on those readings.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from settings_problems import (
    HEAT,
    PHYSICS,
    TEN,
    WX,
    WY,
    _field,
    _highest,
    _rate,
    annealed,
    extruded,
)

from smo_pyro.process.setting import Setting
from smo_pyro.process.space import SettingSpace

NAMES = ("a11", "a22")
GAIN, NOISE = 0.85, 0.01
SCORING_SPECIMENS = 1024
QUENCHES = {"air": (3.0, 1.0), "oil": (1.0, 0.92), "water": (0.3, 0.8)}


def _blobs(rng: np.random.Generator, fraction: float, size: float, stretch: float) -> np.ndarray:
    blur = size**2 * ((stretch * WX) ** 2 + (WY / stretch) ** 2)
    return _highest(_field(rng, np.exp(-blur / 4)), fraction)


def sintered(settings: dict, rng: np.random.Generator) -> np.ndarray | None:
    """Pressing flattens a powder, and heat makes it dense and coarse. Too much cracks it."""
    temperature, time, pressure = (settings[key] for key in ("temperature", "time", "pressure"))
    if temperature > 900 - 2.2 * pressure:
        return None
    dose = _rate(temperature) * time / 60
    fraction = 0.35 + 0.4 * (1 - np.exp(-np.sqrt(dose) * (0.3 + pressure / 80)))
    return _blobs(rng, fraction, np.sqrt(1 + time / 25), 1 + pressure / 70)


def quenched(settings: dict, rng: np.random.Generator) -> np.ndarray:
    """A slow quench goes on annealing an alloy, and a fast one keeps some of phase 1 dissolved."""
    longer, kept = QUENCHES[settings["quench"]]
    changes = {
        "time": longer * settings["time"] + 40 * longer,
        "alloying": kept * settings["alloying"],
    }
    return annealed(settings | changes, rng)


def blended(settings: dict, rng: np.random.Generator) -> np.ndarray:
    """Flakes and powder conduct. Flakes align under shear, and a dispersant breaks up lumps."""
    flakes, powder = settings["flakes"] / 100, settings["powder"] / 100
    wetting = settings["dispersant"] / (2 + 10 * powder)
    lumps = 1 + 3 * np.exp(-wetting * np.sqrt(settings["mixing"] / 20)) + settings["mixing"] / 120
    stretch = 1 + 4 * flakes * settings["shear"] / (0.5 + settings["shear"])
    return _blobs(rng, flakes + powder - 0.3 * flakes * powder, lumps, stretch)


def drawn(settings: dict, rng: np.random.Generator) -> np.ndarray:
    return extruded(settings | {"fibre_length": 12, "moisture": 0.2}, rng)


class Hidden(NamedTuple):
    function: Callable[[dict, np.random.Generator], np.ndarray | None]
    settings: dict[str, Setting]
    box: dict[str, tuple[float, float]]
    shares: tuple[str, ...] = ()

    @property
    def limits(self) -> np.ndarray:
        """(2, properties): the low ends, and the high ends."""
        return np.array(list(self.box.values())).T

    def space(self) -> SettingSpace:
        return SettingSpace(self.settings, self.shares)

    def pictures(self, settings: dict, rng: np.random.Generator, count: int) -> np.ndarray | None:
        """(count, 32, 32), or None where the trial fails."""
        images = [self.function(settings, rng) for _ in range(count)]
        return None if images[0] is None else np.array(images, np.uint8)

    def measure(self, settings: dict, rng: np.random.Generator, count: int) -> np.ndarray | None:
        """(count, properties), or None where the trial fails."""
        images = self.pictures(settings, rng, count)
        if images is None:
            return None
        solved = PHYSICS(images)[:, [PHYSICS.outputs.index(name) for name in NAMES]]
        return GAIN * solved * np.exp(NOISE * rng.normal(size=solved.shape))

    def score(self, settings: dict, count: int = SCORING_SPECIMENS) -> float:
        """The share of fresh specimens that pass. No campaign uses this seed."""
        values = self.measure(settings, np.random.default_rng(987_654_321), count)
        if values is None:
            return 0.0
        return float(((values >= self.limits[0]) & (values <= self.limits[1])).all(1).mean())


SINTERING = HEAT | {"pressure": Setting(10, 100)}
ALLOY = HEAT | {
    "alloying": Setting(0.2, 0.7),
    "reduction": Setting(0, 0.7),
    "quench": Setting(options=tuple(QUENCHES)),
}
RECIPE = {
    "flakes": Setting(0, 50),
    "powder": Setting(5, 60),
    "dispersant": Setting(0, 15),
    "binder": Setting(25, 80),
}
MIXER = {"mixing": Setting(2, 120, log=True), "shear": Setting(0, 2)}
EIGHT = {name: one for name, one in TEN.items() if name not in ("fibre_length", "moisture")}
PROCESSES = {
    "sintering": Hidden(sintered, SINTERING, {"a11": (7.3, 8.6), "a22": (3.0, 4.0)}),
    "alloy": Hidden(quenched, ALLOY, {"a11": (4.1, 5.4), "a22": (1.65, 2.2)}),
    "recipe": Hidden(blended, RECIPE | MIXER, {"a11": (5.8, 6.7), "a22": (2.3, 2.8)}, (*RECIPE,)),
    "extrusion": Hidden(drawn, EIGHT, {"a11": (6.1, 7.5), "a22": (2.2, 2.9)}),
}
