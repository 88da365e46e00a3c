"""How far the learnt process errs at settings that it has not seen."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from smo_pyro.support.printing import value_in_words
from smo_pyro.twin.comparison import Pair, finite
from smo_pyro.twin.learnt.learning import Learnt, Trial
from smo_pyro.twin.learnt.pictures import without_skins
from smo_pyro.twin.learnt.process import LearntProcess, regression
from smo_pyro.twin.material import common_sides, layers_of, max_lag, spread_over
from smo_pyro.twin.physics import Physics
from smo_pyro.twin.statistics import autocovariance, interface_density, unlike_shapes

TWO_POINT = "two-point autocovariance"
DRAWN_PIXELS, FEWEST_DRAWS, MOST_DRAWS = 2**19, 8, 32
POOR_MISFIT, BEYOND_CHANCE = 0.1, 2.0
SHARE_OF_TRIALS = 0.25  # a fault at fewer is more likely one of those pictures
LARGE_BIAS = 0.1

EXAMPLES = 4


class Error(NamedTuple):
    """Mean absolute errors over the trials left out, in the quantity's own units."""

    learnt: float
    nearest: float  # of taking the pictures at the nearest tried settings
    typical: float  # the quantity's mean size in the pictures
    chance: float  # the error that a perfect process would have, since pictures and draws are few
    bias: float  # the learnt process's mean signed error


class _Comparison(NamedTuple):
    """One trial's pictures beside draws of a process that has not seen them."""

    seen: dict[str, np.ndarray]  # each quantity's mean over the pictures
    made: dict[str, np.ndarray]  # and over the draws
    chance: dict[str, float]  # how far the two would differ anyway
    faults: list[str]
    solved: dict[str, Pair]
    example: tuple[np.ndarray, np.ndarray]  # a picture and a draw


class Validation(NamedTuple):
    errors: dict[str, Error]
    warnings: list[str]
    solved: dict[str, list[Pair]]  # by property, for each trial
    poor_share: float  # of the trials, whose shapes or two-point statistics are missed
    examples: list[tuple[np.ndarray, np.ndarray]]


def validate(learnt: Learnt, trials: Sequence[Trial], physics: Physics, solves: int) -> Validation:
    """`solves` is per trial, of pictures and of draws. Only a study's properties join `errors`."""
    process, generator = learnt.process, torch.Generator().manual_seed(0)
    count = min(max(DRAWN_PIXELS // math.prod(process.shape), FEWEST_DRAWS), MOST_DRAWS)
    sides = common_sides(picture for trial in trials for picture in trial.pictures)
    shape = tuple(map(min, sides, process.shape))
    comparisons = []
    for trial, described in zip(trials, learnt.predicted.float(), strict=True):
        draws = _draws(process, described, max(count, solves), generator)
        if len(shape) < len(process.shape):
            draws = _sections(draws, trial.planes, shape)
        comparisons.append(_compare(process, trial.pictures, draws, physics, solves))

    errors = {}
    for name in comparisons[0].seen:
        seen = np.array([one.seen[name] for one in comparisons])
        made = np.array([one.made[name] for one in comparisons])
        columns = [_largest(made - seen), _largest(seen[learnt.nearest] - seen), _largest(seen)]
        columns.append(np.array([one.chance[name] for one in comparisons]))
        columns.append((made - seen).reshape(len(seen), -1).mean(1))
        errors[name] = Error(*(float(_mean(column)) for column in columns))
    solved = {name: [one.solved[name] for one in comparisons] for name in comparisons[0].solved}
    poor = _is_poor(comparisons) | np.array([bool(one.faults) for one in comparisons])
    examples = spread_over([one.example for one in comparisons], EXAMPLES)
    warnings = _warnings(errors, comparisons, trials)
    return Validation(errors, warnings, solved, float(poor.mean()), examples)


def _sections(
    volumes: Sequence[np.ndarray], planes: Sequence[str], shape: tuple[int, ...]
) -> list[np.ndarray]:
    """One of each volume, in the planes of the real ones in turn."""
    stacks = [layers_of(volume, plane) for volume, plane in zip(volumes, cycle(planes))]
    return [stack[len(stack) // 2, : shape[0], : shape[1]] for stack in stacks]


def _draws(
    process: LearntProcess, described: Tensor, count: int, generator: torch.Generator
) -> list[np.ndarray]:
    """Their fractions scatter by chance alone, and in opposite pairs, to keep the mean sharp."""
    record, cuts = process.trials, process.phases - 1
    noise = regression(record, described.device).noise[:cuts].to(described)
    chance = described.new_tensor(record.sampling).minimum(noise)
    chance = chance * math.sqrt(record.pixels / math.prod(process.interior))
    size = process.noise.event_shape
    psi = torch.stack([torch.randn(size, generator=generator) for _ in range(count)])
    shifts = described.new_zeros(count, len(described))
    shifts[:, :cuts] = chance * psi[:, :cuts]
    shifts[1::2] = -shifts[:-1:2]
    psi[:, :cuts] = 0
    batches = zip(shifts.split(MOST_DRAWS), psi.split(MOST_DRAWS), strict=True)
    images = [process.draw(described + shift, noise).to(torch.uint8) for shift, noise in batches]
    return list(torch.cat(images).numpy())


def _compare(
    process: LearntProcess,
    pictures: Sequence[np.ndarray],
    draws: Sequence[np.ndarray],
    physics: Physics,
    solves: int,
) -> _Comparison:
    crop, skins = tuple(map(slice, draws[0].shape)), process.skins or {}
    lag = max_lag(draws[0].shape)
    distinct = range(1 if process.phases == 2 else process.phases)

    def statistics(images: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        with np.errstate(invalid="ignore", divide="ignore"):
            curves = [[autocovariance([x], phase, lag) for phase in distinct] for x in images]
        found = {TWO_POINT: np.array(curves)}
        for phase in range(1, process.phases):
            found[f"fraction of phase {phase}"] = np.array([(x == phase).mean() for x in images])
        return found | {"interface density": np.array([interface_density([x]) for x in images])}

    seen, made = statistics(pictures), statistics(draws)
    shown = dict.fromkeys(seen, sum(picture.size for picture in pictures) / draws[0].size)
    solved = {}
    if solves:
        crops = np.stack([picture[crop] for picture in pictures[:solves]])
        for name, column in physics.solve(np.concatenate([crops, draws[:solves]])).items():
            of_pictures, of_draws = np.split(column, [len(crops)])
            solved[name] = finite(of_pictures), finite(of_draws)
            if physics.is_the_studys:
                seen[name], made[name], shown[name] = of_pictures, of_draws, len(crops)
    chance = {}
    for name, rows in made.items():
        scatter = _mean(_largest(rows - _mean(rows))) / math.sqrt(1 - 1 / max(len(rows), 2))
        chance[name] = float(scatter * math.sqrt(1 / shown[name] + 1 / len(rows)))
    real, drawn = (
        [without_skins(image[crop], skins) for image in images[:MOST_DRAWS]]
        for images in (pictures, draws)
    )
    seen, made = ({name: _mean(rows) for name, rows in side.items()} for side in (seen, made))
    faults = unlike_shapes(real, drawn, process.phases)
    return _Comparison(seen, made, chance, faults, solved, (pictures[0][crop], draws[0]))


def _misfits(comparisons: Sequence[_Comparison]) -> np.ndarray:
    return _largest(np.array([one.made[TWO_POINT] - one.seen[TWO_POINT] for one in comparisons]))


def _is_poor(comparisons: Sequence[_Comparison]) -> np.ndarray:
    limits = [max(POOR_MISFIT, BEYOND_CHANCE * one.chance[TWO_POINT]) for one in comparisons]
    return _misfits(comparisons) > limits


def _warnings(
    errors: Mapping[str, Error], comparisons: Sequence[_Comparison], trials: Sequence[Trial]
) -> list[str]:
    found, count = [], len(trials)
    misfits, poor = _misfits(comparisons), _is_poor(comparisons)
    if poor.any():
        worst = int(np.where(poor, misfits, 0).argmax())
        found.append(
            f"at {poor.sum()} of {count} trials, each left out, the two-point autocovariance is "
            f"off by more than chance explains, most at {_named(trials[worst])} "
            f"({misfits[worst]:.2f}): there the trials are too far apart, or the process "
            "cannot represent this material"
        )
    unlike = [index for index, one in enumerate(comparisons) if one.faults]
    if len(unlike) >= SHARE_OF_TRIALS * count:
        found.append(
            f"at {len(unlike)} of {count} trials the shapes differ; at "
            f"{_named(trials[unlike[0]])}, {comparisons[unlike[0]].faults[0]}"
        )
    for name, error in errors.items():
        if abs(error.bias) > max(LARGE_BIAS * error.typical, 2 * error.learnt / math.sqrt(count)):
            found.append(
                f"the learnt process cannot represent {name} well: it is on average "
                f"{abs(error.bias):.3g} too {'high' if error.bias > 0 else 'low'}, beside a "
                f"typical {error.typical:.3g}, and a design will be off likewise"
            )
    return found


def _named(trial: Trial) -> str:
    return ", ".join(f"{name} = {value_in_words(value)}" for name, value in trial.settings.items())


def _largest(rows: np.ndarray) -> np.ndarray:
    """(N, ...) -> (N,): the largest size in each row."""
    return abs(rows).reshape(len(rows), -1).max(1)


def _mean(rows: np.ndarray) -> np.ndarray:
    """Of the rows that are finite: a solve may fail, and a picture may lack a phase."""
    finite = rows[np.isfinite(_largest(rows))]
    return finite.mean(0) if len(finite) else np.full(rows.shape[1:], math.nan)
