"""A material whose properties are straight lines in its settings, so the posterior is known."""

import numpy as np
from scipy import stats

import smo_pyro as smo

LEVELS = 255
SCATTER = 0.05


def painted(settings, rng):
    """Writes each setting, from 0 to 1, into one row of the picture, in two digits."""
    numbers = np.round(np.array(list(settings.values()), float) * (LEVELS**2 - 1))
    return np.column_stack(np.divmod(numbers, LEVELS))


def read_back(image):
    return (image[:, 0] * LEVELS + image[:, 1]) / (LEVELS**2 - 1)


def lines(image, rng, gain=1.0):
    a, b = read_back(image)
    return 10 + np.array([gain * (a + b), a - b]) + SCATTER * rng.normal(size=2)


def process(function=painted, settings=None, **options):
    settings = settings or {"a": smo.Setting(0, 1, "mm"), "b": (0, 1)}
    return smo.FunctionProcess(function, settings, phases=256, **options)


def study(simulator=lines, **options):
    physics = smo.FunctionSimulator(simulator, ("sum", "difference"))
    return smo.Study(process(**options), physics, budget={"labels": 64, "verify": 32})


def specimens(a, b, count=12, gain=1.0):
    """Their mean is exactly that of the population, and their scatter nearly so."""
    normals = stats.norm.ppf((np.arange(count) + 0.5) / count)
    other = np.random.default_rng(1).permutation(normals)
    return {
        "sum": 10 + gain * (a + b) + SCATTER * normals,
        "difference": 10 + a - b + SCATTER * other,
    }
