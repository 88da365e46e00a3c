"""The arguments of the learnt process, and what it keeps of the trials."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, ValidationError, model_validator

from smo_pyro.process.options.checks import (
    count,
    grid_shape,
    numbers,
    range_or_number,
    start,
    store,
)
from smo_pyro.process.setting import Setting
from smo_pyro.support.errors import InputError, nearest

type Rows = tuple[tuple[FiniteFloat, ...], ...]
type Positive = Annotated[FiniteFloat, Field(gt=0)]
type Skins = Mapping[str, tuple[tuple[int, ...], tuple[int, ...]]]
"""By axis, the phases of the uniform layers at its start and at its end."""


class Trials(BaseModel):
    """What `fit --settings` has learnt from N trials of D settings, in K descriptors."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal[1] = 1
    phases: Annotated[int, Field(ge=2, le=256)]
    periodic: tuple[bool, ...]  # for each axis of the array
    pixels: Positive  # in a trial whose `noise` is 1
    sampling: tuple[FiniteFloat, ...]  # (phases - 1,): by how much its levels vary by chance
    names: Annotated[tuple[str, ...], Field(min_length=1)]  # (D,)
    units: tuple[str, ...]  # (D,)
    log: tuple[bool, ...]  # (D,)
    tried: Annotated[Rows, Field(min_length=2)]  # (N, D)
    descriptors: Rows  # (N, K)
    noise: tuple[Positive, ...]  # (N,): the relative variance of each row of descriptors
    kernels: Rows  # (K, 2 D + 3): see `descriptor_posterior`
    widening: tuple[Positive, ...]  # (K,): of the regression's standard deviations

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        trials, settings, ndim = len(self.tried), len(self.names), len(self.periodic)
        size = self.phases + ndim * (ndim + 1) + 1
        lengths = [
            len(self.units),
            len(self.log),
            len(self.noise),
            len(self.sampling),
            len(self.widening),
        ]
        widths = [list(map(len, rows)) for rows in (self.tried, self.descriptors, self.kernels)]
        wanted = [[settings] * trials, [size] * trials, [2 * settings + 3] * size]
        if lengths != [settings, settings, trials, self.phases - 1, size] or widths != wanted:
            raise ValueError("its lists do not agree in length")
        if any(setting.low == setting.high for setting in self.settings.values()):
            raise ValueError("a setting is the same in every trial")
        return self

    @property
    def settings(self) -> dict[str, Setting]:
        """Each setting, over the range in which it was tried."""
        columns = zip(self.names, self.units, self.log, zip(*self.tried, strict=True), strict=True)
        return {
            name: Setting(min(values), max(values), unit, log=log)
            for name, unit, log, values in columns
        }


@dataclass(frozen=True)
class LearntOptions:
    """The arguments of `LearntProcess`; see there."""

    shape: tuple[int, ...]
    trials: Trials
    _: KW_ONLY
    ranges: Mapping[str, float | tuple[float, float]] | None = None
    skins: Skins | None = None
    phi: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        try:
            store(self, trials=Trials.model_validate(self.trials))
        except ValidationError as failure:
            error = failure.errors()[0]
            place = ".".join(["trials", *(str(part) for part in error["loc"][:1])])
            raise InputError(
                f"{place} is damaged, or from a later release ({error['msg']}); "
                "write it again with `smo-pyro fit --settings`"
            ) from None
        store(self, shape=grid_shape(self.shape), phi=start(self.phi, self.trials.names))
        if len(self.shape) != (ndim := len(self.trials.periodic)):
            raise InputError(f"shape is {list(self.shape)}, but the pictures were {ndim}-D")
        self._check_ranges()
        self._check_skins()

    def _check_ranges(self) -> None:
        tried = self.trials.settings
        if not isinstance(given := self.ranges or {}, Mapping):
            raise InputError(f"settings is {given!r}; give a range or a number for each name")
        ranges = {name: (setting.low, setting.high) for name, setting in tried.items()}
        for name, value in given.items():
            if name not in tried:
                raise InputError(f"the trials have no setting {name!r}; {nearest(name, tried)}")
            low, high = range_or_number(name, value, -math.inf, math.inf)
            if low < tried[name].low or high > tried[name].high:
                raise InputError(
                    f"{name} is {value}, but it was tried only from {tried[name].low:g} to "
                    f"{tried[name].high:g}; stay within that, or add trials and fit again"
                )
            ranges[name] = low, high
        store(self, ranges=ranges)

    def _check_skins(self) -> None:
        skins, axes = {}, ("z", "y", "x")[-len(self.shape) :]
        if not isinstance(given := self.skins or {}, Mapping):
            raise InputError(f"skins is {given!r}; give a table such as {{ y = [[1], [0]] }}")
        for axis, ends in given.items():
            if axis not in axes or not isinstance(ends, list | tuple) or len(ends) != 2:
                raise InputError(f"skins.{axis}: give two lists of phases, for one of {axes}")
            layers = [numbers(f"skins.{axis}", end) for end in ends]
            if not {*layers[0], *layers[1]} <= set(range(self.phases)):
                raise InputError(f"skins.{axis} holds a phase that the trials do not have")
            skins[axis] = tuple(tuple(map(int, end)) for end in layers)
        store(self, skins=skins)
        count("shape, without its skins,", min(self.interior), 4)

    @property
    def interior(self) -> tuple[int, ...]:
        """The shape between the skins."""
        axes, skins = ("z", "y", "x")[-len(self.shape) :], self.skins or {}
        sides = zip(axes, self.shape, strict=True)
        return tuple(side - sum(map(len, skins.get(axis, ()))) for axis, side in sides)

    @property
    def all_settings(self) -> dict[str, Setting]:
        """The settings in the order of `phi`, the fixed ones included."""
        settings = self.trials.settings
        for name, ends in (self.ranges or {}).items():
            low, high = numbers(name, ends)
            settings[name] = replace(settings[name], low=low, high=high)
        return settings

    @property
    def phases(self) -> int:
        """The number of phases."""
        return self.trials.phases

    @property
    def fraction_limits(self) -> list[tuple[float, ...]]:
        """Volume fractions between which those of every design lie: the regression has no bound."""
        phases = range(self.phases)
        pure = [tuple(float(phase == only) for phase in phases) for only in phases]
        return [*pure, (1 / self.phases,) * self.phases]
