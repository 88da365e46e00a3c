"""A process that has no gradient: any function, or any program, of named settings."""

import inspect
import zlib
from collections.abc import Mapping, Sequence
from typing import TypedDict, Unpack

import numpy as np
import torch
from pyro.distributions import Normal, TorchDistribution
from torch import Tensor

from smo_pyro.process.call import Call, Caller, ProcessFunction
from smo_pyro.process.constraints import as_texts
from smo_pyro.process.given import Given, as_settings
from smo_pyro.process.program import Program
from smo_pyro.process.ranged import RangedProcess
from smo_pyro.process.setting import Setting, Value
from smo_pyro.process.space import SettingSpace
from smo_pyro.process.totals import GivenShares
from smo_pyro.support.errors import InputError, RunError, within
from smo_pyro.support.files import Location
from smo_pyro.support.limits import check_grid

SEED_NORMALS = 2  # one float32 has too few values for thousands of distinct seeds


class FunctionProcess:
    """Microstructures from a Python function that need not use torch.

    `phi` (S,) has one entry for each setting. `psi` holds a standard normal for each setting that
    scatters, and two more that fix the seed.

    Args:
        function: `function(settings, rng)` gets a dict and a NumPy generator, and returns a 2-D or
            3-D array of phase numbers. A call fails if it raises, or returns None.
        settings: For each name a `Setting`, a range `(low, high)`, a list of texts to choose
            from, or one fixed value.
        shape: The array's shape. By default a call at the starting settings shows it.
        phases: The number of phases.
        shares: Names of settings that add up to 1, or to 100 if their ranges reach that; or
            `{"names": [...], "total": 250}`; or a list of several such groups.
        constraints: Limits in the settings' own units, such as `"a + 2 * b <= 10"` and
            `"a * sqrt(b) >= 3"`. `"count(a, b, c) <= 2"` leaves all but two of those at 0.
        scatter: The standard deviation of a setting from call to call, in its own unit.
        start: Today's value of a setting. The others start in the middle.
    """

    def __init__(
        self,
        function: ProcessFunction,
        settings: Mapping[str, Given],
        *,
        shape: Sequence[int] | None = None,
        phases: int = 2,
        shares: GivenShares = (),
        constraints: Sequence[str] = (),
        scatter: Mapping[str, float] | None = None,
        start: Mapping[str, Value] | None = None,
    ) -> None:
        _check_function(function)
        if not isinstance(phases, int) or not 2 <= phases <= 256:
            raise InputError(f"phases is {phases!r}; give a whole number from 2 to 256")
        self.function, self.phases = function, phases
        self.all_settings = as_settings(settings)
        self.names = tuple(self.all_settings)  # a run's description must hold their order
        if not self.settings:
            raise InputError("there is nothing to design; give a setting a range or a choice")
        self.shape = None if shape is None else _checked_shape(shape)
        self.constraints = as_texts(constraints)
        self.scatter, self.start = dict(scatter or {}), dict(start or {})
        self._space = SettingSpace(self.all_settings, shares, self.constraints, self.scatter)
        # Stored runs describe shares that add up to one by their names alone.
        self.shares = tuple(one.names if one.total == 1 else one for one in self._space.shares)
        with within("start"):
            self._initial_phi = self._space.initial_phi(self.start)

    @property
    def settings(self) -> dict[str, Setting]:
        """The settings that a design may move."""
        return {name: one for name, one in self.all_settings.items() if one.low < one.high}

    @property
    def initial_phi(self) -> Tensor:
        """(S,): where the design starts."""
        return self._initial_phi.clone()

    @property
    def noise(self) -> TorchDistribution:
        """The distribution of `psi`."""
        return Normal(torch.zeros(len(self.scatter) + SEED_NORMALS), 1.0).to_event(1)

    def microstructure(self, phi: Tensor, psi: Tensor) -> Tensor:
        """(..., *shape) phase numbers, from one call each, made here and now.

        Args:
            phi: (..., S) designs.
            psi: (..., Z) noise. The batch dimensions of the two broadcast.
        """
        images, caller = [], Caller(self.function, self.phases)
        for call in calls_of(self, phi, psi):
            if isinstance(made := caller(call), str):
                raise RunError(f"the process failed at {call}: {made}")
            images.append(made)
        batch = torch.broadcast_shapes(phi.shape[:-1], psi.shape[:-1])
        return torch.from_numpy(np.stack(images)).reshape(*batch, *images[0].shape).to(psi)

    def parameters(self, phi: Tensor) -> dict[str, Value]:
        """The settings by name, in their own units and without scatter.

        Args:
            phi: (S,) a design.
        """
        return self._space.named(self._space.numbers(phi.detach()))

    def with_setting(self, phi: Tensor, name: str, value: Value) -> Tensor:
        """(S,): a copy of a design with one setting moved. Other shares give way in proportion.

        Args:
            phi: (S,) the design.
            name: One of `settings`.
            value: In the setting's own units. One that breaks a constraint is refused.
        """
        return self._space.moved(phi, {name: value})

    def random_phi(self, n: int) -> Tensor:
        """(n, S) designs, spread evenly over the allowed settings.

        Args:
            n: How many.
        """
        return self.project(self._space.random_phi(n))

    def project(self, phi: Tensor) -> Tensor:
        """The designs moved inside the constraints, and two scatters from the ends of each range.

        Args:
            phi: (..., S) designs.
        """
        return self._space.project(phi)


class ProcessOptions(TypedDict, total=False):
    shape: Sequence[int] | None
    phases: int
    shares: GivenShares
    constraints: Sequence[str]
    scatter: Mapping[str, float] | None
    start: Mapping[str, Value] | None


class CommandProcess(FunctionProcess):
    """Microstructures from an external program, which is run without a shell.

    In an argument, `{output}` stands for the file that the program must write, `{seed}` for its
    seed, `{NAME}` for that setting, `{settings}` for a JSON file of them all, and `{python}` for
    this interpreter. A call fails if the program does, or leaves no such file.

    Args:
        arguments: The program and its arguments.
        settings: As for `FunctionProcess`.
        timeout: Seconds after which a call is killed and counts as failed.
        format: "npy", or "txt" for a 2-D image with one line of numbers a row.
        folder: Where the program runs; by default the current folder.
        **options: The other arguments of `FunctionProcess`.
    """

    def __init__(
        self,
        arguments: Sequence[Location],
        settings: Mapping[str, Given],
        *,
        timeout: float = 86_400,
        format: str = "npy",
        folder: Location = ".",
        **options: Unpack[ProcessOptions],
    ) -> None:
        names = as_settings(settings).keys()
        program = Program(arguments, names, timeout=timeout, format=format, folder=folder)
        super().__init__(program, settings, **options)


def space_of(process: FunctionProcess | RangedProcess) -> SettingSpace:
    return process._space


def scattered(process: FunctionProcess, phi: Tensor, psi: Tensor) -> Tensor:
    """(..., S): the numbers of the settings that a call really gets."""
    return space_of(process).numbers(phi, psi[..., :-SEED_NORMALS])


def calls_of(process: FunctionProcess, phi: Tensor, psi: Tensor) -> list[Call]:
    """One call for each entry of the broadcast batch, flattened."""
    numbers = scattered(process, phi.detach(), psi.detach())
    normals = psi.detach()[..., -SEED_NORMALS:].expand(*numbers.shape[:-1], -1)
    rows = numbers.reshape(-1, numbers.shape[-1]), normals.reshape(-1, SEED_NORMALS).cpu().float()
    return [
        Call(space_of(process).named(values), zlib.crc32(pair.numpy().astype("<f4").tobytes()))
        for values, pair in zip(*rows, strict=True)
    ]


def _checked_shape(shape: Sequence[int]) -> tuple[int, ...]:
    is_grid = isinstance(shape, Sequence) and len(shape) in (2, 3)
    if not is_grid or not all(isinstance(side, int) and side > 0 for side in shape):
        raise InputError(f"shape is {shape!r}; give two or three sides, such as [64, 64]")
    check_grid(shape)
    return tuple(shape)


def _check_function(function: ProcessFunction) -> None:
    try:
        inspect.signature(function).bind({}, None)
    except TypeError:
        raise InputError(
            "the process must be a function of two arguments, (settings, rng)"
        ) from None
    except ValueError:
        return  # compiled functions may have no signature
