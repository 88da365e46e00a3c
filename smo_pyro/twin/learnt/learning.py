"""Pictures at known settings -> the learnt process, and what it predicts for trials left out."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from smo_pyro.process.setting import Setting, Value
from smo_pyro.process.space import SettingSpace
from smo_pyro.twin.learnt.descriptor_posterior import (
    LEFT_OUT,
    DescriptorPosterior,
    most_probable_kernels,
)
from smo_pyro.twin.learnt.measure import level_variances, measure
from smo_pyro.twin.learnt.options import Family, Skins, Trials
from smo_pyro.twin.learnt.pictures import periodic_axes, without_skins
from smo_pyro.twin.learnt.process import LearntProcess

MOST_FOLDS, FEW_FOLDS = 40, 10  # beyond so many trials, tenths are left out and not single ones
DECIMALS = 3


class Trial(NamedTuple):
    """The pictures that were made at one combination of settings."""

    settings: Mapping[str, Value]
    pictures: Sequence[np.ndarray]
    planes: Sequence[str] = ()  # of each picture, if they are sections


class Learnt(NamedTuple):
    """The process, and for each trial what the others alone say of it."""

    process: LearntProcess
    predicted: Tensor  # (N, K) descriptors
    nearest: list[int]  # the trial whose settings are nearest


def learn(
    trials: Sequence[Trial],
    settings: Mapping[str, Setting],
    phases: int,
    shape: tuple[int, ...],
    skins: Skins,
) -> Learnt:
    """`settings` span those of the `trials`, and `shape` includes the `skins`."""
    groups = [[without_skins(picture, skins) for picture in trial.pictures] for trial in trials]
    periodic = periodic_axes([picture for group in groups for picture in group])
    interior = without_skins(np.empty(shape, bool), skins).shape
    progress = tqdm(groups, desc="measuring", leave=False, disable=None)
    values = np.array([measure(group, phases, interior, periodic) for group in progress])
    return regress(values, trials, settings, phases, shape, skins, periodic=periodic)


def regress(
    descriptors: np.ndarray,
    trials: Sequence[Trial],
    settings: Mapping[str, Setting],
    phases: int,
    shape: tuple[int, ...],
    skins: Skins,
    *,
    periodic: tuple[bool, ...] = (),
    family: Family | None = None,
) -> Learnt:
    """From the trials' descriptors (N, K), which are those of a spectrum or of a `family`."""
    groups = [[without_skins(picture, skins) for picture in trial.pictures] for trial in trials]
    values = torch.tensor(descriptors)
    # A section tells as much of the fractions as a slab about one feature deep.
    depth = 1.0
    if groups[0][0].ndim < len(shape):
        depth = math.pi / 2 * math.exp(-values[:, phases - 1].median())

    # A trial is the noisier, the fewer pixels it has and the larger its features are.
    pixels = torch.tensor([sum(picture.size for picture in group) for group in groups]).double()
    volumes = (-len(shape) * values[:, phases - 1]).exp()
    noise = pixels.median() / pixels * (1 + volumes / volumes.median()) / 2
    space = SettingSpace(settings)
    tried = torch.stack([space.numbers_of(trial.settings) for trial in trials])
    points = space.features(tried).double()
    folds = len(trials) if len(trials) <= MOST_FOLDS else FEW_FOLDS
    fold = torch.arange(len(trials)) % folds
    noises = torch.where(fold == torch.arange(folds + 1)[:, None], LEFT_OUT, noise)
    kernels = most_probable_kernels(points, values, noises)  # the last leaves nothing out
    posterior = DescriptorPosterior(points, values, noises, kernels)
    means, deviations = (
        part[fold, torch.arange(len(trials))] for part in posterior.predict(points)
    )
    # The most probable kernels tend to be too sure, which shows in the trials that they left out.
    expected = deviations**2 + posterior.noise[fold] ** 2 * noise[:, None]
    widening = ((means - values) ** 2 / expected).mean(0).sqrt().clamp_min(1)
    distances = torch.cdist(points, points).masked_fill(fold == fold[:, None], math.inf)
    chance = np.median([level_variances(group, phases) for group in groups], axis=0)
    options = tuple(tuple(map(str, one.options)) for one in settings.values())
    version: Literal[1, 2, 3] = 2 if any(options) else 1
    if family is not None:
        version = 3
    record = Trials(
        format=version,
        options=options if version > 1 else (),
        family=family,
        phases=phases,
        periodic=periodic or (False,) * len(shape),
        pixels=round(pixels.median().item() * depth, 1),
        sampling=tuple(np.sqrt(chance / pixels.median().item()).round(DECIMALS + 1).tolist()),
        names=tuple(settings),
        units=tuple(one.unit for one in settings.values()),
        log=tuple(one.log for one in settings.values()),
        tried=tuple(map(tuple, tried.tolist())),
        descriptors=_rounded(values),
        noise=tuple(float(f"{value:.3g}") for value in noise.tolist()),
        kernels=_rounded(kernels[-1]),
        widening=_rounded(widening[None])[0],
    )
    process = LearntProcess(shape, record, skins=skins)
    return Learnt(process, means, distances.argmin(1).tolist())


def _rounded(rows: Tensor) -> tuple[tuple[float, ...], ...]:
    """As the study file holds them, so that it gives the very process that was learnt."""
    return tuple(tuple(round(value, DECIMALS) for value in row) for row in rows.tolist())
