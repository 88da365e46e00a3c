"""Lets any model or guide give its surrogate the settings that made each microstructure."""

from collections.abc import Callable
from typing import Any

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.physics.derivation import SETTING
from smo_pyro.process.numbers import SettingNumbers
from smo_pyro.process.protocol import Process
from smo_pyro.support.errors import InputError


def with_settings(numbers: SettingNumbers, program: Callable) -> Callable:
    """The same program, in which each call of the surrogate has the inputs `setting_NAME`."""

    def adapted(process: Process, surrogate: Callable, utility: object) -> object:
        watched = _WatchedProcess(process, numbers)

        def informed(*arguments: Tensor, **inputs: Tensor) -> TorchDistribution:
            if arguments and any(SETTING + name not in inputs for name in numbers.wanted):
                settings = watched.settings_behind(arguments[0])
                inputs = {SETTING + name: number for name, number in settings.items()} | inputs
            return surrogate(*arguments, **inputs)

        return program(watched, informed, utility)

    return adapted


class _WatchedProcess:
    def __init__(self, process: Process, numbers: SettingNumbers) -> None:
        self._watched, self._numbers = process, numbers
        self._made: list[tuple[Tensor, dict[str, Tensor]]] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._watched, name)

    def microstructure(self, phi: Tensor, psi: Tensor, *more: Any, **named: Any) -> Tensor:
        image = self._watched.microstructure(phi, psi, *more, **named)
        self._made.append((image, self._numbers(phi, psi)))
        return image

    def settings_behind(self, image: Tensor) -> dict[str, Tensor]:
        for made, settings in self._made:
            if made is image:
                return settings
        # The model has changed or joined its microstructures, which is clear if all are of a kind.
        kinds = [settings for _, settings in self._made]
        if kinds and all(_are_equal(kinds[0], other) for other in kinds[1:]):
            return kinds[0]
        raise InputError(
            "the derived properties use the settings, but it is unclear which of them made this "
            "microstructure; give each by name, as in surrogate(x, setting_size=size)"
        )


def _are_equal(first: dict[str, Tensor], second: dict[str, Tensor]) -> bool:
    return all(torch.equal(first[name], second[name]) for name in first)
