"""The arguments of the spectral process."""

import itertools
import math
from dataclasses import KW_ONLY, dataclass, field
from statistics import NormalDist

from smo_pyro.process.options.checks import (
    AUTO,
    count,
    fractions,
    grid_shape,
    interval,
    numbers,
    or_default,
    positive,
    store,
)
from smo_pyro.process.verdict import Verdict, checked_verdict
from smo_pyro.support.errors import InputError
from smo_pyro.support.limits import MAX_GRID_CELLS


@dataclass(frozen=True)
class SpectralOptions:
    """The arguments of `SpectralProcess`; see there."""

    shape: tuple[int, ...] = (64, 64)
    volume_fraction: float | tuple[float, ...] = 0.5
    convention: str = "exact"
    _: KW_ONLY
    phi: tuple[float, ...] | None = None
    max_wavenumber: float = AUTO
    modes: int = AUTO
    basis: int = AUTO
    bandwidth: float = AUTO
    tilted: bool = False
    sharpness: float = 5.0
    start_spread: tuple[float, float] = (1.0, 6.0)
    max_change: float | None = None
    unit_length: float | None = None
    min_feature: float | None = None
    volume_fraction_range: tuple[float, float] | None = None
    independent_phase: int | None = None
    exact_fraction: bool = False
    verdict: Verdict | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        store(self, shape=grid_shape(self.shape), volume_fraction=fractions(self.volume_fraction))
        store(self, convention=str(self.convention).lower(), verdict=checked_verdict(self.verdict))
        if self.convention not in ("exact", "smo"):
            raise InputError(f'convention is {self.convention!r}; use "exact" or "smo"')
        if self.convention == "smo" and len(self.shape) == 3:
            raise InputError('convention "smo" is the paper\'s, and 2-D only; use "exact" in 3-D')
        for name in ("tilted", "exact_fraction"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} is {getattr(self, name)!r}; use true or false")
        if self.unit_length is not None:
            store(self, unit_length=positive("unit_length", self.unit_length))
        self._check_cuts()
        self._resolve_spectrum()
        self._check_finest_wave()
        store(self, sharpness=positive("sharpness", self.sharpness))
        store(self, start_spread=interval("start_spread", self.start_spread, 0, math.inf))
        if self.phi is not None:
            store(self, phi=numbers("phi", self.phi))
            if len(self.phi) not in (self.phi_size, self.fields * self.bumps):
                raise InputError(
                    f"phi has {len(self.phi)} entries, but basis = {self.basis} and tilted = "
                    f"{str(self.tilted).lower()} need {self.phi_size} in {len(self.shape)}-D"
                )
        if self.max_change is not None:
            store(self, max_change=positive("max_change", self.max_change))
            if self.max_change > 1:
                raise InputError(
                    f"max_change is {self.max_change}; it is the share of the spectrum "
                    "that may move, so give at most 1"
                )

    def _check_cuts(self) -> None:
        for name in ("min_feature", "volume_fraction_range", "independent_phase"):
            if self.convention == "smo" and getattr(self, name) is not None:
                raise InputError(f'{name} needs a field of variance 1; use convention "exact"')
        if self.min_feature is not None:
            store(self, min_feature=positive("min_feature", self.min_feature))
        if self.independent_phase is not None:
            phase = count("independent_phase", self.independent_phase, 0)
            if self.phases < 3 or phase >= self.phases:
                raise InputError(
                    f"independent_phase is {phase}, but volume_fraction has {self.phases} phases; "
                    "it must be one of three or more"
                )
            store(self, independent_phase=phase)
        if self.volume_fraction_range is not None:
            self._resolve_fraction_range()

    def _resolve_fraction_range(self) -> None:
        low, high = interval("volume_fraction_range", self.volume_fraction_range, 0.001, 0.999)
        if isinstance(self.volume_fraction, tuple):
            raise InputError("volume_fraction_range is that of phase 1 of two phases, not of more")
        if low == high:
            raise InputError(f"volume_fraction_range is empty; give volume_fraction = {low} alone")
        if not low <= self.volume_fraction <= high:
            if self.volume_fraction != 0.5:  # the default
                raise InputError(
                    f"volume_fraction = {self.volume_fraction}, where the design starts, lies "
                    f"outside volume_fraction_range = {[low, high]}; change it or leave it out"
                )
            store(self, volume_fraction=(low + high) / 2)
        store(self, volume_fraction_range=(low, high))

    def _resolve_spectrum(self) -> None:
        wavenumber, modes, basis = (65.0, 35, 10) if len(self.shape) == 2 else (40.0, 14, 5)
        wavenumber = min(wavenumber, self.wavenumber_limit)
        wavenumber = positive("max_wavenumber", or_default(self.max_wavenumber, wavenumber))
        per_side = wavenumber * max(self.shape) / or_default(self.unit_length, max(self.shape))
        # The field repeats after 2 pi / spacing sides: a spacing of 4 keeps that out of sight.
        modes = max(modes, math.ceil(min(per_side, 1e9) / 4) + 1)
        store(
            self,
            max_wavenumber=wavenumber,
            modes=count("modes", or_default(self.modes, modes), 2),
            basis=count("basis", or_default(self.basis, basis), 1),
            bandwidth=positive("bandwidth", or_default(self.bandwidth, wavenumber * 12 / 65)),
        )
        widest = max(self.psi_size, 2 * self.modes * max(self.shape))
        if max(widest, self.phi_size) > MAX_GRID_CELLS:
            raise InputError(
                f"max_wavenumber = {wavenumber:g}, modes = {self.modes} and basis = {self.basis} "
                f"need more than the limit of {MAX_GRID_CELLS:,} numbers; lower them or the shape"
            )
        if self.bandwidth < (least := wavenumber / (self.modes - 1) / 4):
            raise InputError(
                f"bandwidth is {self.bandwidth:g}, so a bump may fall between the waves; "
                f"give at least {least:.3g}, or more modes"
            )

    def _check_finest_wave(self) -> None:
        spacing = self.max_wavenumber / (self.modes - 1)
        one_wave = 2 * math.pi / (max(self.shape) * self.pixel_size)
        if self.wavenumber_limit < max(spacing, one_wave / 2):
            raise InputError(
                f"min_feature = {self.min_feature:g} leaves no wave that fits in shape = "
                f"{list(self.shape)} at these volume fractions; lower it or enlarge the shape"
            )

    @property
    def wavenumber_limit(self) -> float:
        """The longest wave vector that `min_feature` allows, in radians per `unit_length`."""
        if self.min_feature is None:
            return math.inf
        chords = [mean_chords(row, self.independent_phase) for row in self.fraction_limits]
        return min(map(min, chords)) / self.min_feature / self.pixel_size

    @property
    def fraction_limits(self) -> list[tuple[float, ...]]:
        """Volume fractions between which those of every design lie."""
        if self.volume_fraction_range is not None:
            return [(1 - end, end) for end in self.volume_fraction_range]
        given = self.volume_fraction
        shares = given if isinstance(given, tuple) else (1 - given, given)
        limits = [tuple(share / sum(shares) for share in shares)]
        if self.convention == "smo" and given != 0.5:
            # Its field has no unit variance, so the fractions only lie on the same side of even.
            largest = shares.index(max(shares))
            limits.append(tuple(float(phase == largest) for phase in range(self.phases)))
            limits.append((1 / self.phases,) * self.phases)
        return limits

    @property
    def phases(self) -> int:
        """The number of phases."""
        return len(self.volume_fraction) if isinstance(self.volume_fraction, tuple) else 2

    @property
    def pixel_size(self) -> float:
        """The distance between pixels, in the unit of length of the wavenumbers."""
        longest = max(self.shape) - (self.convention == "smo")
        return 1 / or_default(self.unit_length, max(longest, 1))

    @property
    def fields(self) -> int:
        """The number of independent fields."""
        return 1 if self.independent_phase is None else 2

    @property
    def bumps(self) -> int:
        """The number of spectral weights of one field."""
        ndim = len(self.shape)
        return (2 ** (ndim - 1) if self.tilted else 1) * self.basis**ndim

    @property
    def phi_size(self) -> int:
        """The weights of each field, then the volume fraction if it is designed."""
        return self.fields * self.bumps + (self.volume_fraction_range is not None)

    @property
    def psi_size(self) -> int:
        """The number of waves in all fields."""
        ndim = len(self.shape)
        return self.fields * 2 ** (ndim - 1) * self.modes**ndim


def mean_chords(shares: tuple[float, ...], independent_phase: int | None) -> list[float]:
    """Each phase's mean chord along a line on which the root-mean-square wavenumber is 1.

    By Rice's formula, a field of variance 1 crosses the level l at the rate exp(-l^2 / 2) / pi.
    """
    normal = NormalDist()

    def crossings(share_below: float) -> float:
        if not 1e-12 < share_below < 1 - 1e-12:
            return 0.0
        return math.exp(-(normal.inv_cdf(share_below) ** 2) / 2) / math.pi

    nested = [share for phase, share in enumerate(shares) if phase != independent_phase]
    showing = sum(nested)
    chords = [] if independent_phase is None else [2 * (1 - showing) / crossings(showing)]
    for share, top in zip(nested, itertools.accumulate(nested), strict=True):
        own_ends = crossings((top - share) / showing) + crossings(top / showing)
        chords.append(2 * share / (showing * own_ends + share / showing * crossings(showing)))
    return chords
