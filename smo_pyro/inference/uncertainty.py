"""A calibration's posterior, as the uncertainty that a study designs under."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Protocol, Self, runtime_checkable

import numpy as np

from smo_pyro.process.setting import Setting
from smo_pyro.support.errors import InputError
from smo_pyro.support.plain_data import Record

logger = logging.getLogger(__name__)


@runtime_checkable
class HasPosterior(Protocol):
    """A `Calibration`."""

    @property
    def settings(self) -> Mapping[str, Setting]: ...

    @property
    def constants(self) -> Mapping[str, Setting]: ...

    @property
    def draws(self) -> Mapping[str, np.ndarray]: ...

    @property
    def explained(self) -> bool: ...


@dataclass(frozen=True, eq=False)
class Uncertainty:
    draws: dict[str, np.ndarray]
    """(N,) joint draws of each setting and constant."""
    settings: dict[str, Setting]
    """The ranges of those that are settings. The others are inputs of the simulator."""

    @classmethod
    def of(cls, given: "HasPosterior | Self") -> Self:
        if isinstance(given, cls):
            return given
        if not isinstance(given, HasPosterior):
            raise InputError(
                f"uncertainty is {given!r:.80}; give what `calibrate` or `open_calibration` returns"
            )
        if not given.explained:
            logger.warning("The calibration failed its check, so the design rests on a poor fit")
        return cls(dict(given.draws), dict(given.settings))

    def to_record(self) -> Record:
        return {
            "draws": {name: draws.tolist() for name, draws in self.draws.items()},
            "settings": {name: asdict(one) for name, one in self.settings.items()},
        }

    @classmethod
    def from_record(cls, record: Record) -> Self:
        draws = {name: np.array(values) for name, values in record["draws"].items()}
        return cls(draws, {name: Setting(**one) for name, one in record["settings"].items()})
