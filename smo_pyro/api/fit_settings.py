"""A table of trials in, a study file out: the process that leads from settings to pictures."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import numpy as np

from smo_pyro.api import fit_input
from smo_pyro.api.fit_physics import solver_for
from smo_pyro.api.fit_result import aligned
from smo_pyro.images import Micrograph
from smo_pyro.images.levels import Threshold
from smo_pyro.images.options import ImageOptions
from smo_pyro.physics.simulator import Simulator
from smo_pyro.process.options.checks import count
from smo_pyro.process.setting import Value
from smo_pyro.study_file.found_settings import read_trials
from smo_pyro.study_file.ranged_settings import setting_lines, with_earlier_ties
from smo_pyro.study_file.rewrite import FITTED, comments, entry, write_process
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import Location
from smo_pyro.twin.learnt.options import Skins
from smo_pyro.twin.learnt.pictures import find_skins, without_skins
from smo_pyro.twin.material import LARGEST_SIDE, common_sides, max_lag
from smo_pyro.twin.scales import twins_pixel

if TYPE_CHECKING:
    from smo_pyro.twin.learnt.process import LearntProcess
    from smo_pyro.twin.learnt.validation import Error

logger = logging.getLogger(__name__)

NEXT_TRIALS = 4


@dataclass(frozen=True)
class SettingsFit:
    """A process learnt from trials, and how well it predicts those that are left out.

    Args:
        process: From the settings to microstructures.
        errors: By quantity, the mean absolute errors of the process (`learnt`) and of the nearest
            other trial (`nearest`), the part that is `chance`, the quantity's mean size
            (`typical`) and the signed `bias`.
        warnings: What the process fails to reproduce.
        next_trials: The settings whose pictures would teach it most.
        notes: Further remarks for the study file.
    """

    process: "LearntProcess"
    errors: Mapping[str, "Error"]
    warnings: tuple[str, ...]
    next_trials: tuple[Mapping[str, Value], ...]
    notes: tuple[str, ...] = ()

    def summary(self) -> str:
        """The errors and the settings to try next, as two tables."""
        trials = self.process.trials
        errors = [
            [
                name,
                *(
                    f"{value:.3g}"
                    for value in (error.learnt, error.nearest, error.chance, error.typical)
                ),
            ]
            for name, error in self.errors.items()
        ]
        names = [
            f"{name} ({unit})" if unit else name
            for name, unit in zip(trials.names, trials.units, strict=True)
        ]
        rows = [list(map(_in_full, row.values())) for row in self.next_trials]
        lines = [
            f"Mean errors over {len(trials.tried)} trials, each predicted from the others:",
            *aligned(
                [["", "learnt process", "nearest trial", "by chance", "typical value"], *errors]
            ),
            "Settings to try next:",
            *aligned([names, *rows]),
        ]
        return "\n".join(lines)

    def to_toml(self) -> str:
        """A study file's [process] table."""
        process = self.process
        lines = [
            "[process]",
            f"# {FITTED} --settings`.",
            *(f"# {line}" for line in self.summary().split("\n")),
            *comments([*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]),
            entry("kind", "learnt"),
            entry("shape", process.shape, "any shape keeps the features' size in pixels"),
            *(f"skins.{entry(axis, ends)}" for axis, ends in (process.skins or {}).items()),
            *setting_lines(process),
            "\n[process.trials]  # what was learnt; to change it, fit again",
            *(entry(key, value) for key, value in process.trials),
        ]
        return "\n".join(lines) + "\n"


def fit_settings(
    table: Location,
    out: Location | None = None,
    *,
    ndim: int = 2,
    threshold: Threshold = None,
    window: int | None = None,
    simulator: Simulator | None = None,
    solves: int = 8,
    **options: Unpack[ImageOptions],
) -> SettingsFit:
    """Learn a process from pictures that were made at known settings.

    Args:
        table: A .csv or .xlsx file with the column `file`, and one for each setting. Files are
            named from the table's folder. Rows with the same settings are one trial.
        out: The study file to write. If it exists, only its [process] is replaced.
        ndim: 3 reads stacks as volumes.
        threshold: "otsu", or the grey value above which the next phase begins.
        window: The side of the process's grid in pixels, at the pictures' scale. By default the
            grid has their shape, cut down if it has more pixels than 256^2 or 48^3.
        simulator: For the errors in its properties; by default, the [physics] in `out`, if any.
        solves: For each trial, how many draws and at most how many pictures are solved; or 0.
        **options: How to read the files, as for `read_images`.
    """
    fit_input.check_dimensions(window, ndim, False)
    count("solves", solves, 0)
    settings, shares, files = read_trials(table)
    paths = [path for group in files.values() for path in group]
    fit_input.check_output(out, [table, *paths])
    pictures = [
        one for group in fit_input.read_groups(paths, ndim, threshold, **options) for one in group
    ]
    pixel = twins_pixel(pictures)
    if len({one.pixel_size for one in pictures}) > 1:
        raise InputError("the pictures differ in their pixel size; bring them to one scale")
    notes, phases = fit_input.pixel_size_notes(pixel), len(pictures[0].fractions)
    fit_input.warn_of_units(pixel, out)
    groups = [_pictures_in(group, pictures) for group in files.values()]
    shape, skins, groups = _grid(groups)
    solve = solver_for(simulator, out, ndim, phases) if solves else None

    from smo_pyro.twin.learnt.learning import Trial, learn  # imports torch
    from smo_pyro.twin.learnt.next_trials import next_trials
    from smo_pyro.twin.learnt.validation import validate

    trials = [
        Trial(dict(zip(settings, values, strict=True)), group)
        for values, group in zip(files, groups, strict=True)
    ]
    learnt = learn(trials, settings, phases, shape, skins)
    if solve is not None:
        total = sum(solves + min(solves, len(group)) for group in groups)
        logger.info("Solving %d microstructures for the errors in properties; see --solves", total)
    errors, warnings = validate(learnt, trials, max_lag(shape), solve, solves)
    process = with_earlier_ties(replace(learnt.process, shares=shares), out)
    if window is not None and (window,) * ndim != shape:
        process = replace(process, shape=(window,) * ndim, skins=None)
        if skins:
            warnings.append("a window shows the inside only, but the errors include the skins")
    for warning in warnings:
        logger.warning("%s", warning)
    proposed = tuple(next_trials(process, NEXT_TRIALS))
    result = SettingsFit(process, errors, tuple(warnings), proposed, tuple(notes))
    if out is not None:
        write_process(out, result.to_toml())
    return result


def _pictures_in(paths: Sequence[Path], pictures: Sequence[Micrograph]) -> list[np.ndarray]:
    """Of one trial, whose paths may be folders."""
    found = [one for one in pictures if one.file and {one.file, one.file.parent} & set(paths)]
    shares = np.mean([picture.fractions for picture in found], axis=0)
    if shares.min() == 0:
        raise InputError(
            f"{paths[0]} holds nothing of phase {shares.argmin()}, so there is no structure to "
            "learn from; check --threshold, or remove that trial"
        )
    return [picture.image for picture in found]


def _grid(groups: list[list[np.ndarray]]) -> tuple[tuple[int, ...], Skins, list[list[np.ndarray]]]:
    """The process's shape and skins, and the pictures without those skins that it cannot hold."""
    images = [image for group in groups for image in group]
    shape, skins = common_sides(images), find_skins(images)
    largest = LARGEST_SIDE[len(shape)]
    if math.prod(shape) > largest ** len(shape):
        shape = tuple(min(side, largest) for side in shape)
    kept, dropped = {}, {}
    for name, (first, last) in skins.items():
        axis = -1 - "xyz".index(name)
        if all(image.shape[axis] == shape[axis] for image in images):
            kept[name], fate = (first, last), "the process keeps them; if they are margins, --crop"
        else:
            dropped[name], fate = (first, last), "they are left out, with the pictures' ends"
        logger.info(
            "Along %s every picture has %d and %d uniform layers at its ends: %s",
            name,
            len(first),
            len(last),
            fate,
        )
    groups = [[without_skins(image, dropped) for image in group] for group in groups]
    sides = common_sides(image for group in groups for image in group)
    return tuple(map(min, shape, sides)), kept, groups


def _in_full(value: Value) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"
