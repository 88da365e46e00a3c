"""How far the learnt process errs at settings that it has not seen."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch

from smo_pyro.process.learnt.learning import Learnt, Trial
from smo_pyro.process.learnt.pictures import without_skins
from smo_pyro.process.statistics import autocovariance, interface_density, unlike_shapes

TWO_POINT = "two-point autocovariance"
DRAWN_PIXELS, FEWEST_DRAWS, MOST_DRAWS = 2**19, 8, 32
POOR_MISFIT, BEYOND_CHANCE = 0.1, 2.0
SHARE_OF_TRIALS = 0.25  # a fault at fewer is more likely one of those pictures
LARGE_BIAS = 0.1

type Solver = Callable[[np.ndarray], Mapping[str, np.ndarray]]
"""Microstructures (N, *shape) -> (N,) values of each property, NaN where a solve failed."""


class Error(NamedTuple):
    """Mean absolute errors over the trials left out, in the quantity's own units."""

    learnt: float
    nearest: float  # of taking the pictures at the nearest tried settings
    typical: float  # the quantity's mean size in the pictures
    bias: float  # the learnt process's mean signed error


def validate(
    learnt: Learnt, trials: Sequence[Trial], max_lag: int, solve: Solver | None, solves: int
) -> tuple[dict[str, Error], list[str]]:
    """The errors by quantity, and warnings. `solves` is per trial, of pictures and of draws."""
    process, generator = learnt.process, torch.Generator().manual_seed(0)
    count = max(
        solves, min(max(DRAWN_PIXELS // math.prod(process.shape), FEWEST_DRAWS), MOST_DRAWS)
    )
    crop, skins = tuple(map(slice, process.shape)), process.skins or {}

    def two_point(images: Sequence[np.ndarray]) -> np.ndarray:
        phases = range(1 if process.phases == 2 else process.phases)
        return np.array([autocovariance(images, phase, max_lag) for phase in phases])

    def numbers(images: Sequence[np.ndarray]) -> dict[str, float]:
        found = {
            f"fraction of phase {phase}": float(np.mean([(x == phase).mean() for x in images]))
            for phase in range(1, process.phases)
        }
        found["interface density"] = interface_density(images)
        if solve is not None:
            columns = solve(np.stack([image[crop] for image in images[:solves]]))
            found |= {name: _mean_of_finite(column) for name, column in columns.items()}
        return found

    seen, made, curves, misfits, poor, unlike = [], [], [], [], [], []
    for trial, described in zip(trials, learnt.predicted.float(), strict=True):
        psi = torch.randn(count, *process.noise.event_shape, generator=generator)
        psi[:, : process.phases - 1] = 0  # the fractions' scatter would only blur the mean
        draws = [process.draw(described, row).numpy().astype(np.uint8) for row in psi]
        seen.append(numbers(trial.pictures))
        made.append(numbers(draws))
        curves.append(two_point(trial.pictures))
        each = np.array([two_point([draw]) for draw in draws])
        misfits.append(abs(each.mean(0) - curves[-1]).max())
        shown = sum(picture.size for picture in trial.pictures) / draws[0].size
        chance = np.median([abs(one - each.mean(0)).max() for one in each])
        chance *= math.sqrt(1 / shown + 1 / count)
        if misfits[-1] > max(POOR_MISFIT, BEYOND_CHANCE * chance):
            poor.append((misfits[-1], trial))
        insides = [
            [without_skins(image[crop], skins) for image in images[:MOST_DRAWS]]
            for images in (trial.pictures, draws)
        ]
        if faults := unlike_shapes(insides[0], insides[1], process.phases):
            unlike.append((faults[0], trial))

    copied = [abs(curves[other] - curves[one]).max() for one, other in enumerate(learnt.nearest)]
    errors = {TWO_POINT: Error(float(np.mean(misfits)), float(np.mean(copied)), 1.0, 0.0)}
    for name in seen[0]:
        true, predicted = (np.array([row[name] for row in rows]) for rows in (seen, made))
        columns = (
            abs(predicted - true),
            abs(true[learnt.nearest] - true),
            abs(true),
            predicted - true,
        )
        errors[name] = Error(*map(_mean_of_finite, columns))
    return errors, _warnings(errors, poor, unlike, len(trials))


def _warnings(
    errors: Mapping[str, Error],
    poor: Sequence[tuple[float, Trial]],
    unlike: Sequence[tuple[str, Trial]],
    trials: int,
) -> list[str]:
    found = []
    if poor:
        misfit, worst = max(poor, key=lambda pair: pair[0])
        found.append(
            f"at {len(poor)} of {trials} trials, each left out, the two-point autocovariance is "
            f"off by more than chance explains, most at {settings_text(worst.settings)} "
            f"({misfit:.2f}): there the trials are too far apart, or a thresholded Gaussian field "
            "cannot represent this material"
        )
    if len(unlike) >= SHARE_OF_TRIALS * trials:
        fault, first = unlike[0]
        found.append(
            f"at {len(unlike)} of {trials} trials the shapes differ; at "
            f"{settings_text(first.settings)}, {fault}"
        )
    for name, error in errors.items():
        if abs(error.bias) > max(LARGE_BIAS * error.typical, 2 * error.learnt / math.sqrt(trials)):
            found.append(
                f"the learnt process cannot represent {name} well: it is on average "
                f"{abs(error.bias):.3g} too {'high' if error.bias > 0 else 'low'}, beside a "
                f"typical {error.typical:.3g}, and a design will be off likewise"
            )
    return found


def settings_text(settings: Mapping[str, float]) -> str:
    """Settings as a message names them."""
    return ", ".join(f"{name} = {value:g}" for name, value in settings.items())


def _mean_of_finite(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if len(finite) else math.nan
