"""Any process's designs in terms of named settings, for many values at once."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from smo_pyro.process.function import FunctionProcess, space_of
from smo_pyro.process.protocol import HasSettings, Process
from smo_pyro.process.ranged import RangedProcess
from smo_pyro.process.setting import Setting, Value, number_of, value_of
from smo_pyro.support.errors import within

REACH = 3.0  # of an entry of `phi` from its start, where a process names no settings
ROUNDING = 1e-5  # what a float32 `phi` loses, as a share of a range


class NamedSettings:
    """Settings that are not given stay at their start. Numbers are (..., len(names)) float64.

    A process that names no settings has one for each entry of `phi`: `phi_0`, `phi_1` and so on.
    """

    def __init__(self, process: Process) -> None:
        self._process, self._start = process, process.initial_phi
        self._space = None
        if isinstance(process, FunctionProcess | RangedProcess):
            self._space = space_of(process)
            self._numbers = self._space.numbers(self._start)
        if isinstance(process, HasSettings):
            self.settings = dict(process.settings)
        else:
            self.settings = {
                f"phi_{index}": Setting(start - REACH, start + REACH)
                for index, start in enumerate(self._start.tolist())
            }

    def hold(self, values: Mapping[str, Value]) -> None:
        """Let these settings start at these values."""
        for name, value in values.items():
            with within(name):
                self.settings[name].position_of(value)
            number = number_of(self.settings[name], value)
            if self._space is None:
                self._start = self.phi([name], torch.tensor([[number]], dtype=torch.float64))[0]
            else:
                self._numbers[self._space.column(name)] = number

    def dependent(self, names: Sequence[str]) -> list[str]:
        """Those of these settings, one for each total, that follow from the others."""
        found: list[str] = []
        if self._space is None:
            return found
        for name in reversed(names):
            columns = self._space.polytope.equal[:, self._columns([*found, name])]
            if len(columns) and torch.linalg.matrix_rank(columns) > len(found):
                found.append(name)
        return found

    def tied(self) -> list[str]:
        """The settings that a total or a constraint names."""
        if self._space is None:
            return []
        return [name for name in self.settings if self._space.tied[self._space.column(name)]]

    def allowed(self, names: Sequence[str], numbers: Tensor) -> tuple[Tensor, Tensor]:
        """Numbers that meet the totals and constraints, and (...) how far constraints move them."""
        if self._space is None or not self.tied():
            return numbers, numbers.new_zeros(numbers.shape[:-1])
        space, freedom = self._space, torch.zeros_like(self._numbers)
        freedom[self._columns(self.dependent(names))] = 1
        wanted = space.polytope.balanced(self._all(names, numbers), freedom)
        allowed = space.numbers(space.phi_of(wanted))
        distance = (allowed - wanted).abs() / space.polytope.width.clamp(min=1e-300)
        excess = (distance - ROUNDING).clamp(min=0)[..., space.polytope.width > 0].sum(-1)
        return allowed[..., self._columns(names)], excess

    def phi(self, names: Sequence[str], numbers: Tensor) -> Tensor:
        """(N, len(names)) -> (N, D)"""
        if self._space is not None:
            return self._space.phi_of(self._all(names, numbers))
        designs = self._start.repeat(len(numbers), 1)
        if not isinstance(self._process, HasSettings):
            designs[:, self._columns(names)] = numbers.to(designs)
            return designs
        for design, row in zip(designs, numbers.tolist(), strict=True):
            for name, number in zip(names, row, strict=True):
                value = value_of(self.settings[name], number)
                design[:] = self._process.with_setting(design, name, value)
        return designs

    def entries(self, names: Sequence[str]) -> Tensor:
        """(D,) bool: the entries of `phi` that these settings move."""
        ends = [[self.settings[name].low, self.settings[name].high] for name in names]
        low, high = self.phi(names, torch.tensor(ends, dtype=torch.float64).reshape(-1, 2).T)
        return low != high

    def leaves_a_design(self, names: Sequence[str]) -> bool:
        """Whether anything can move besides these settings, such as another or a spectrum."""
        if self.settings.keys() - set(names):
            return True
        return self._space is None and not self.entries(list(self.settings)).all()

    def _columns(self, names: Sequence[str]) -> list[int]:
        listed = list(self.settings if self._space is None else self._space.settings)
        return [listed.index(name) for name in names]

    def _all(self, names: Sequence[str], numbers: Tensor) -> Tensor:
        filled = self._numbers.repeat(*numbers.shape[:-1], 1)
        filled[..., self._columns(names)] = numbers
        return filled
