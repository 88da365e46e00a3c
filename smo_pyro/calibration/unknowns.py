"""What a calibration infers: some of the process's settings, and inputs of the simulator."""

from collections.abc import Collection, Mapping

import torch
from pyro.distributions import TorchDistribution, TransformedDistribution, Uniform, constraints
from torch import Tensor
from torch.distributions import ExpTransform
from torch.nn.functional import one_hot

from smo_pyro.options.calibration import CalibrationOptions
from smo_pyro.physics.inputs import is_number
from smo_pyro.process.by_name import NamedSettings
from smo_pyro.process.given import as_setting
from smo_pyro.process.protocol import Process
from smo_pyro.process.scale import Scale
from smo_pyro.process.setting import Setting, number_of, scale_ends
from smo_pyro.support.errors import InputError, nearest, within

MOST_UNKNOWNS = 12


class LogUniform(TransformedDistribution):
    def __init__(self, low: Tensor, high: Tensor) -> None:
        self._low, self._high = low, high
        super().__init__(Uniform(low.log(), high.log(), validate_args=False), ExpTransform())

    @property
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return constraints.interval(self._low, self._high)

    def expand(self, batch_shape: torch.Size, _instance: None = None) -> "LogUniform":  # type: ignore[override]
        return LogUniform(self._low.expand(batch_shape), self._high.expand(batch_shape))


class Unknowns:
    """Their numbers are (..., U) float64 in their own units, the settings' before the constants'.

    A choice's number is its option's place in the list.
    """

    def __init__(
        self, process: Process, inputs: Collection[str], options: CalibrationOptions
    ) -> None:
        self._named = NamedSettings(process)
        self.movable = movable = self._named.settings
        _check_names(options, movable, inputs)
        inferred = movable if options.settings is None else options.settings
        self.settings = {name: movable[name] for name in inferred if name not in options.known}
        self.constants = {name: _range(name, one) for name, one in options.constants.items()}
        self.ranges = self.settings | self.constants
        if not 0 < len(self.ranges) <= MOST_UNKNOWNS:
            raise InputError(
                f"there are {len(self.ranges)} unknowns, but a calibration infers from 1 to "
                f"{MOST_UNKNOWNS}; give ranges to settings of the process or to `constants`, and "
                "list in `settings` those that are inferred"
            )
        with within("known"):
            self._named.hold({n: v for n, v in options.known.items() if n in movable})
        self._known = {
            name: number_of(movable.get(name, Setting()), value)
            for name, value in options.known.items()
        }
        self._dependent = self._named.dependent(list(self.settings))
        self._scale = Scale(self.ranges)

    @property
    def priors(self) -> dict[str, TorchDistribution]:
        """Even over each range, on its own scale. The last of some shares follows from the rest."""
        priors: dict[str, TorchDistribution] = {}
        for name, one in self.ranges.items():
            if name in self._dependent:
                continue
            start, end = torch.tensor(scale_ends(one), dtype=torch.float64)
            priors[name] = LogUniform(start.exp(), end.exp()) if one.log else Uniform(start, end)
        return priors

    def numbers(self, given: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The allowed numbers nearest to a model's values, and (...) how far outside those lie."""
        free = [name for name in self.ranges if name not in self._dependent]
        if set(given) != set(free):
            raise InputError(
                f"the model gives the emulator {', '.join(given)}, but the unknowns are "
                f"{', '.join(free)}; list a new constant in `constants`, with its range"
            )
        columns = [_rounded(given.get(name, one.high), one) for name, one in self.ranges.items()]
        wanted = torch.stack(torch.broadcast_tensors(*columns), -1)
        settings, constants = wanted.tensor_split([len(self.settings)], -1)
        settings, excess = self._named.allowed(list(self.settings), settings)
        numbers = torch.cat([settings, constants], -1)
        positions = self._scale.positions(numbers)
        excess = excess + (positions - positions.clamp(0, 1)).abs().sum(-1)
        low, high = numbers.new_tensor([(one.low, one.high) for one in self.ranges.values()]).T
        return numbers.clamp(low, high), excess

    def positions(self, numbers: Tensor) -> Tensor:
        """(..., U), from 0 to 1 over each range."""
        return self._scale.positions(numbers)

    def features(self, numbers: Tensor) -> Tensor:
        """(..., F): the positions, but one column for each option of a choice."""
        positions, columns = self.positions(numbers), []
        for index, (name, one) in enumerate(self.ranges.items()):
            if one.options:
                columns.append(one_hot(numbers[..., index].long(), len(one.options)).double())
            elif name not in self._dependent:
                columns.append(positions[..., index, None])
        return torch.cat(columns, -1)

    def phi(self, numbers: Tensor) -> Tensor:
        """(N, U) -> (N, D) for the process."""
        return self._named.phi(list(self.settings), numbers[:, : len(self.settings)])

    def by_name(self, numbers: Tensor) -> dict[str, Tensor]:
        """(N, U) -> (N,) for each unknown, and for each setting and input that is known."""
        known = {name: numbers.new_full([len(numbers)], one) for name, one in self._known.items()}
        return known | dict(zip(self.ranges, numbers.T, strict=True))


def _rounded(value: Tensor | float, setting: Setting) -> Tensor:
    number = torch.as_tensor(value, dtype=torch.float64)
    if not setting.spacing:
        return number
    return setting.low + setting.spacing * ((number - setting.low) / setting.spacing).round()


def _range(name: str, given: Setting | tuple[float, float]) -> Setting:
    with within(f"constants.{name}"):
        setting = as_setting(given)
        if setting.options or setting.low == setting.high:
            raise InputError("give a range [low, high]; a single value belongs in `known`")
    return setting


def _check_names(
    options: CalibrationOptions, settings: Mapping[str, Setting], inputs: Collection[str]
) -> None:
    tables = [
        ("settings", options.settings or (), settings, "a setting with a range"),
        ("constants", options.constants, inputs, "an input of the simulator"),
        ("known", options.known, [*settings, *inputs], "a setting with a range, or an input"),
    ]
    for key, names, allowed, kind in tables:
        for name in names:
            if name not in allowed:
                mend = nearest(name, allowed) if allowed else "this study has none"
                raise InputError(f"{key}: {name!r} is not {kind}; {mend}")
    for name in options.constants:
        if name in options.known or name in settings:
            raise InputError(f"constants: {name!r} is also known, or a setting; keep one of them")
    for name, value in options.known.items():
        if name not in settings and not is_number(value):
            raise InputError(f"known: the input {name} is {value!r}; give a number")
