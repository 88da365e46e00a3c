"""The arguments of the learnt process, and what it keeps of the trials."""

import math
from collections.abc import Generator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, ValidationError, model_validator

from smo_pyro.process.options.checks import (
    count,
    grid_shape,
    numbers,
    range_or_number,
    start,
    store,
)
from smo_pyro.process.options.families import LIMITS
from smo_pyro.process.options.ranged import RangedOptions
from smo_pyro.process.setting import Setting, Value
from smo_pyro.process.verdict import Verdict, checked_verdict
from smo_pyro.support.errors import InputError, nearest

type Rows = tuple[tuple[FiniteFloat, ...], ...]
type Positive = Annotated[FiniteFloat, Field(gt=0)]
type Skins = Mapping[str, tuple[tuple[int, ...], tuple[int, ...]]]
"""By axis, the phases of the uniform layers at its start and at its end."""


class Family(BaseModel):
    """The family whose S settings follow the levels among the descriptors."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    kind: Literal["gaussian", "packing", "grains"]
    roles: tuple[int, ...]  # the solid's phase, then the binder's
    settings: tuple[str, ...]  # (S,)
    low: tuple[FiniteFloat, ...]  # (S,): the descriptors stay within these
    high: tuple[FiniteFloat, ...]
    most_solid: Annotated[Positive, Field(le=1)]  # in any trial

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if not len(self.settings) == len(self.low) == len(self.high):
            raise ValueError("its lists do not agree in length")
        if self.settings[:1] != ("size",) or not set(self.settings) <= LIMITS.keys():
            raise ValueError("it names other settings than the family has")
        return self


class Trials(BaseModel):
    """What `fit --settings` has learnt from N trials of D settings, in K descriptors."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal[1, 2, 3] = 1  # 2 where a setting is a choice, and 3 with a `family`
    phases: Annotated[int, Field(ge=2, le=256)]
    periodic: tuple[bool, ...]  # for each axis of the array
    pixels: Positive  # in a trial whose `noise` is 1
    sampling: tuple[FiniteFloat, ...]  # (phases - 1,): by how much its levels vary by chance
    names: Annotated[tuple[str, ...], Field(min_length=1)]  # (D,)
    units: tuple[str, ...]  # (D,)
    log: tuple[bool, ...]  # (D,)
    options: tuple[tuple[str, ...], ...] = ()  # (D,) from format 2; empty for a range
    tried: Annotated[Rows, Field(min_length=2)]  # (N, D); of a choice, its option's place
    descriptors: Rows  # (N, K)
    noise: tuple[Positive, ...]  # (N,): the relative variance of each row of descriptors
    kernels: Rows  # (K, 2 F + 3), with a feature a range or an option: see `descriptor_posterior`
    widening: tuple[Positive, ...]  # (K,): of the regression's standard deviations
    family: Family | None = None  # or else the descriptors are those of a spectrum

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        trials, settings, ndim = len(self.tried), len(self.names), len(self.periodic)
        size = self.phases + ndim * (ndim + 1) + 1
        if self.family is not None:
            size = self.phases - 1 + len(self.family.settings)
        if (self.format == 3) != bool(self.family and len(self.family.roles) == self.phases - 1):
            raise ValueError("its family does not agree with its format")
        lengths = [
            len(self.units),
            len(self.log),
            len(self.noise),
            len(self.sampling),
            len(self.widening),
        ]
        widths = [list(map(len, rows)) for rows in (self.tried, self.descriptors, self.kernels)]
        features = settings + sum(len(options) - 1 for options in self.options if options)
        wanted = [[settings] * trials, [size] * trials, [2 * features + 3] * size]
        if lengths != [settings, settings, trials, self.phases - 1, size] or widths != wanted:
            raise ValueError("its lists do not agree in length")
        if len(self.options) != settings * (self.format > 1):
            raise ValueError("its options do not agree with its format")
        for options, column in zip(self.options, zip(*self.tried, strict=True), strict=False):
            if options and set(column) != set(range(len(options))):
                raise ValueError("a choice's options are not those that were tried")
        if any(setting.low == setting.high for setting in self.settings.values()):
            raise ValueError("a setting is the same in every trial")
        return self

    @property
    def settings(self) -> dict[str, Setting]:
        """Each setting, over the range in which it was tried."""
        settings = {}
        for index, name in enumerate(self.names):
            values = [row[index] for row in self.tried]
            if self.options and self.options[index]:
                settings[name] = Setting(options=self.options[index])
            else:
                unit, log = self.units[index], self.log[index]
                settings[name] = Setting(min(values), max(values), unit, log=log)
        return settings

    def __iter__(self) -> Generator[tuple[str, Any]]:
        """The entries as they are stored. The earlier formats lack some."""
        for key, value in super().__iter__():
            if (key, value) not in (("options", ()), ("family", None)):
                yield key, dict(value) if isinstance(value, Family) else value


@dataclass(frozen=True)
class LearntOptions(RangedOptions):
    """The arguments of `LearntProcess`; see there."""

    shape: tuple[int, ...]
    trials: Trials
    _: KW_ONLY
    ranges: Mapping[str, Value | Sequence[Value]] | None = None
    per_batch: Sequence[str] = ()
    skins: Skins | None = None
    phi: tuple[float, ...] | None = None
    verdict: Verdict | None = field(default=None, compare=False, repr=False)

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
        store(self, verdict=checked_verdict(self.verdict))
        if len(self.shape) != (ndim := len(self.trials.periodic)):
            raise InputError(f"shape is {list(self.shape)}, but the pictures were {ndim}-D")
        self._check_ranges()
        self._check_skins()
        self._check_ties()

    def _check_ranges(self) -> None:
        tried = self.trials.settings
        if not isinstance(given := self.ranges or {}, Mapping):
            raise InputError(f"settings is {given!r}; give a range or a number for each name")
        if isinstance(self.per_batch, str) or not isinstance(self.per_batch, Sequence):
            raise InputError(f"per_batch is {self.per_batch!r}; give a list of settings")
        for name in (*given, *self.per_batch):
            if name not in tried:
                raise InputError(f"the trials have no setting {name!r}; {nearest(name, tried)}")
        ranges = {name: _narrowed(name, one, given.get(name)) for name, one in tried.items()}
        store(self, ranges=ranges, per_batch=tuple(self.per_batch))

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
        for name, given in (self.ranges or {}).items():
            one = replace(settings[name], per_batch=name in self.per_batch)
            if one.options and isinstance(given, tuple):
                settings[name] = replace(one, options=given)
            else:
                low, high = numbers(name, given)
                settings[name] = replace(one, low=low, high=high)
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


def _narrowed(name: str, tried: Setting, given: object) -> tuple[Value, ...]:
    """The ends of a range, or the options of a choice, within those that were tried."""
    if given is None:
        return tried.options or (tried.low, tried.high)
    if tried.options:
        options = tuple(given) if isinstance(given, list | tuple) else (given,)
        if not options or any(option not in tried.options for option in options):
            raise InputError(f"{name} is {given!r}; choose from {list(tried.options)}")
        return options
    low, high = range_or_number(name, given, -math.inf, math.inf)
    if low < tried.low or high > tried.high:
        raise InputError(
            f"{name} is {given}, but it was tried only from {tried.low:g} to {tried.high:g}; "
            "stay within that, or add trials and fit again"
        )
    return low, high
